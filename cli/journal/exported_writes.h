#pragma once

#include <cstdint>
#include <cstdio>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "base/item.h"
#include "base/key_value.h"

namespace weir::cli {

// No more input is read, since all of its writes are held in memory.
inline constexpr uint64_t kMaxExportBytes = uint64_t{4} << 30;

struct ExportedWrite {
  uint64_t line = 0;  // The write starts on this line of the input.
  std::string store;  // It is empty if the write names none.
  Item item;          // The value of a row is a list of changes.
  bool is_row = false;

  // Gives the operation, which points to these bytes. A key that has expired by now is deleted.
  Operation AsOperation() const;
};

// Reads what `weir journal export` prints, with or without --json, and laid out in any way that
// JSON allows. An error names the line. A row that replaces another gives a deletion, and then its
// changes.
absl::StatusOr<std::vector<ExportedWrite>> ReadExportedWrites(std::FILE* input);

}  // namespace weir::cli
