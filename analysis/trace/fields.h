#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "base/time.h"

// These read the values in a text trace. An error quotes the text and says what was expected.

namespace weir {

// Removes leading and trailing spaces and tabs.
inline std::string_view Trim(std::string_view text) {
  while (text.starts_with(' ') || text.starts_with('\t')) text.remove_prefix(1);
  while (text.ends_with(' ') || text.ends_with('\t')) text.remove_suffix(1);
  return text;
}

// Says whether `word`, in any case, is among `words`, which are lower case with spaces between.
bool IsOneOf(std::string_view word, std::string_view words);

// Takes nothing but decimal digits.
std::optional<uint64_t> ParseDigits(std::string_view text);

// Reads a whole number up to `limit`, also as "12.0" or "1.2e3". `what` names it in an error.
absl::StatusOr<uint64_t> ParseWholeNumber(std::string_view text, std::string_view what,
                                          uint64_t limit);

// Says how a column writes its times.
struct TimeStyle {
  Duration unit = std::chrono::seconds(1);
  uint64_t origin = 0;  // So many units are subtracted from whole numbers that reach it.
  bool decimal_comma = false;
};

// Reads a number of units, or an ISO 8601 date or time, which is UTC unless it says otherwise.
absl::StatusOr<Duration> ParseTraceTime(std::string_view text, const TimeStyle& style);

// Reads a TTL that is a number of units, and gives its milliseconds. Empty, 0 and -1 all mean that
// there is none, and give 0.
absl::StatusOr<uint64_t> ParseTraceTtl(std::string_view text, const TimeStyle& style);

}  // namespace weir
