#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "analysis/trace/decoder.h"
#include "analysis/trace/fields.h"

// These read traces with one request to a row. A format is a description of its columns.

namespace weir {

// Splits lines into fields, which are trimmed.
class RowSplitter {
 public:
  // With `quoting`, a field may be in double quotes, as in RFC 4180.
  RowSplitter(char separator, bool quoting) : separator_(separator), quoting_(quoting) {}

  // Gives false if the line ends inside quotes. The fields last as long as `line`, or until the
  // next call.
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
  size_t max_fields = 0;  // Empty ones at the end do not count.

  Column time;
  TimeStyle time_style;
  size_t op = 0;
  std::string_view reads;  // These two spell the op, for IsOneOf.
  std::string_view writes;
  size_t key = 0;
  std::vector<size_t> key_scope;      // These columns name the device to which the key belongs.
  bool key_holds_separators = false;  // Fields beyond `max_fields` are pieces of the key.
  uint32_t offset_unit = 1;
  Column size;
  Column key_size;  // It adds to the size, which such formats give as 0 for a miss or a deletion.
  Column repeats;
  Column ttl;
  TimeStyle ttl_style;
  Column keep_ttl;
  std::string_view keep_ttl_ops;  // These two are among `writes`.
  std::string_view delete_ops;

  std::vector<std::string> ignored;  // A note names these columns, which the format does not know.
  std::string problem;               // It says why a header of this format cannot be used.
};

std::unique_ptr<TraceDecoder> MakeTableDecoder(TableLayout layout);

}  // namespace weir
