#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "base/item.h"

// The two kinds of table share these for their `expires_column`.

namespace weir::sql {

// This says how a column holds a deadline.
enum class ExpiryType : uint8_t {
  kMilliseconds,  // It counts from 1970.
  kTime,          // This is PostgreSQL's timestamptz.
  kTimeInUtc,     // This is PostgreSQL's timestamp, or text in SQLite.
};

// A column of times is given no later deadline than the end of the year 9999.
inline constexpr Expiry kLatestTime{std::chrono::milliseconds(253'402'300'799'999)};

// Any time up to the start of 1970 gives the millisecond after it, which has passed as well.
Expiry ExpiryAt(int64_t milliseconds);

// Keeps the parts of a statement that are between [[ and ]], or else leaves them out.
std::string WithOptionalParts(std::string_view pattern, bool keep);

// This gives a row if the first rows of a column of integers seem to count seconds. As milliseconds
// they would all have passed, and the sweep would delete them.
inline constexpr std::string_view kFindSeconds = R"(
  SELECT 1 FROM (SELECT {expires} AS deadline FROM {table} LIMIT 1000) AS first_rows
  WHERE deadline BETWEEN 1000000000 AND 9999999999 LIMIT 1)";

}  // namespace weir::sql
