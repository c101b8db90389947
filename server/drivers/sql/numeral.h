#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <variant>

#include "absl/status/statusor.h"

// These are the numbers of SQLite's REAL and NUMERIC columns. Weir converts them itself, since
// SQLite prints only 15 digits of a double, and does not always read the nearest one.

namespace weir::sql {

using Number = std::variant<int64_t, double>;

// A double holds the integers of so many bits without gaps.
inline constexpr int kDoubleBits = 53;

// Gives nothing if SQLite would not take `text` for a number. `bits` is 64 if the column keeps
// integers as such, and otherwise kDoubleBits. A numeral with a point or an exponent gives the
// nearest double. It refuses an integer that would be rounded, and a number out of a double's
// range.
absl::StatusOr<std::optional<Number>> ParseNumeral(std::string_view text, int bits);

// A whole number of up to 64 bits is spelled as an integer, so that it can be incremented. Any
// other has the fewest digits that give the same double.
std::string FormatNumber(Number number);

}  // namespace weir::sql
