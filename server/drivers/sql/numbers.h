#pragma once

#include <string>
#include <string_view>

#include "server/drivers/sql/column_type.h"

// These are the types kInteger, kDecimal and kFloat. An error says only what is wrong.

namespace weir::sql {

// Gives what the column would give back for `text`.
absl::StatusOr<std::string> SpellNumber(std::string_view text, const ColumnType& type);

// Gives what the column holds after SQL's `SET c = c + delta`. The delta need not fit by itself.
absl::StatusOr<std::string> AddNumbers(std::string_view current, std::string_view delta,
                                       const ColumnType& type);
// Fails unless `delta` could be added to some value of the column.
absl::Status CheckDelta(std::string_view delta, const ColumnType& type);

// Both must have come from SpellNumber(). As in PostgreSQL, NaN is above every other number.
bool IsLowerNumber(std::string_view a, std::string_view b, const ColumnType& type);

}  // namespace weir::sql
