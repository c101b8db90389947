#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "analysis/trace/decoder.h"
#include "analysis/trace/fields.h"

// Traces with one request to a row. A format is a description of its columns.

namespace weir {

// Splits lines into fields, which are trimmed.
class RowSplitter {
 public:
  // With `quoting`, a field may be in double quotes, as in RFC 4180.
  RowSplitter(char separator, bool quoting) : separator_(separator), quoting_(quoting) {}

  // False if the line ends inside quotes. The fields last as long as `line`, or until the next
  // call.
  bool Split(std::string_view line);
  std::vector<std::string_view>& fields() { return fields_; }

 private:
  bool ConsumeQuoted(std::string_view& rest);

  char separator_;
  bool quoting_;
  std::vector<std::string_view> fields_;
  std::string unquoted_;
};

struct TableLayout {
  using Column = std::optional<size_t>;

  char separator = ',';
  bool has_header = false;  // Only tables with a header have quoted fields.
  size_t min_fields = 0;
  size_t max_fields = 0;  // Not counting empty ones at the end.

  Column time;
  TimeStyle time_style;
  size_t op = 0;
  std::string_view reads;  // Spellings of the op, for IsOneOf.
  std::string_view writes;
  size_t key = 0;
  std::vector<size_t> key_scope;      // Columns that name the device to which the key belongs.
  bool key_holds_separators = false;  // Fields beyond `max_fields` are pieces of the key.
  uint32_t offset_unit = 1;
  Column size;
  Column key_size;  // Added to the size. Such formats give a size of 0 for a miss or a deletion.
  Column repeats;

  std::vector<std::string> ignored;  // The columns that the format does not know, for a message.
  std::string problem;               // If the header is of this format but cannot be used: why.
};

std::unique_ptr<TraceDecoder> MakeTableDecoder(TableLayout layout);

}  // namespace weir
