#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <variant>

#include "absl/status/statusor.h"

// The numbers of SQLite's REAL and NUMERIC columns. Weir converts them itself, since SQLite prints
// only 15 digits of a double, and does not always read the nearest one.

namespace weir::sql {

using Number = std::variant<int64_t, double>;

// The bits of the integers that a double holds without gaps.
inline constexpr int kDoubleBits = 53;

// Empty if SQLite would not take `text` for a number. `bits` is 64 if the column keeps integers as
// such, and otherwise kDoubleBits. A numeral with a point or an exponent gives the nearest double.
// INVALID_ARGUMENT for an integer that would be rounded, and for a number out of a double's range.
absl::StatusOr<std::optional<Number>> ParseNumeral(std::string_view text, int bits);

// A whole number of up to 64 bits is spelled as an integer, so that it can be incremented. Any
// other has the fewest digits that give the same double.
std::string FormatNumber(Number number);

}  // namespace weir::sql
