#include <algorithm>
#include <charconv>
#include <optional>

#include "absl/strings/ascii.h"
#include "absl/time/time.h"
#include "base/status.h"
#include "server/drivers/sql/column_type.h"

namespace weir::sql {
namespace {

constexpr const char* kCivilFormat = "%E4Y-%m-%dT%H:%M:%S";
constexpr size_t kCivilSize = 19;
constexpr size_t kDateSize = 10;
constexpr size_t kMaxFractionDigits = 9;

// Abseil is more lenient than PostgreSQL, so the text must be just what Abseil would print.
std::optional<absl::Time> ParseCivil(std::string text) {
  if (text[kDateSize] == ' ' || text[kDateSize] == 't') text[kDateSize] = 'T';
  absl::Time time;
  const bool valid = absl::ParseTime(kCivilFormat, text, &time, nullptr) &&
                     absl::FormatTime(kCivilFormat, time, absl::UTCTimeZone()) == text &&
                     absl::ToCivilYear(time, absl::UTCTimeZone()).year() > 0;
  return valid ? std::optional(time) : std::nullopt;
}

// Rounds to a microsecond by way of a double, as PostgreSQL does.
std::optional<absl::Duration> ParseFraction(std::string_view text) {
  if (text.empty()) return absl::ZeroDuration();
  const std::string_view digits = text.substr(1);
  if (text[0] != '.' || digits.empty() || digits.size() > kMaxFractionDigits ||
      !std::ranges::all_of(digits, absl::ascii_isdigit)) {
    return std::nullopt;
  }
  double seconds = 0;
  std::from_chars(text.begin(), text.end(), seconds);
  return absl::Microseconds(std::llrint(seconds * 1e6));
}

// Takes "Z", "+HH", "+HHMM" or "+HH:MM", below 16 hours. Abseil would take seconds and spaces too,
// and would stop at a NUL.
std::optional<absl::Duration> ParseOffset(std::string_view text) {
  absl::Time midnight;
  const bool valid = text.size() <= 6 && text.find_first_not_of("0123456789:", 1) == text.npos &&
                     absl::ParseTime("%Ez", std::string(text), &midnight, nullptr);
  const absl::Duration offset = absl::UnixEpoch() - midnight;
  return valid && absl::AbsDuration(offset) < absl::Hours(16) ? std::optional(offset)
                                                              : std::nullopt;
}

std::optional<absl::Time> ParseTimestamp(std::string_view text) {
  const size_t zone = text.find_first_of("Zz+-", kCivilSize);
  if (zone == std::string_view::npos) return std::nullopt;
  const auto civil = ParseCivil(std::string(text.substr(0, kCivilSize)));
  const auto fraction = ParseFraction(text.substr(kCivilSize, zone - kCivilSize));
  const auto offset = ParseOffset(text.substr(zone));
  return civil && fraction && offset ? std::optional(*civil + *fraction - *offset) : std::nullopt;
}

// PostgreSQL counts from the year 2000, and rounds a half away from it.
absl::Time Rounded(absl::Time time, absl::Duration unit) {
  const absl::Time origin = absl::FromCivil(absl::CivilYear(2000), absl::UTCTimeZone());
  return origin + absl::Trunc(time - origin + (time < origin ? -unit : unit) / 2, unit);
}

}  // namespace

absl::StatusOr<std::string> SpellTimestamp(std::string_view text, int64_t resolution) {
  if (text == "infinity" || text == "-infinity") return std::string(text);
  const std::optional<absl::Time> given = ParseTimestamp(text);
  if (!given) return InvalidArgument("it is not a time with an offset, like 2030-01-31T23:59:59Z");
  const absl::Time time = Rounded(*given, absl::Microseconds(resolution));
  const int64_t year = absl::ToCivilYear(time, absl::UTCTimeZone()).year();
  if (year < 1 || year > 9999) return InvalidArgument("in UTC its year is not from 1 to 9999");
  return absl::FormatTime("%E4Y-%m-%dT%H:%M:%E*SZ", time, absl::UTCTimeZone());
}

// PostgreSQL would drop any offset, and so store another time than was meant.
absl::StatusOr<std::string> SpellLocalTime(std::string_view text, int64_t resolution) {
  if (text == "infinity" || text == "-infinity") return std::string(text);
  const size_t zone = std::min(text.find_first_of("Zz+-", kCivilSize), text.size());
  if (zone < text.size() && ParseOffset(text.substr(zone)) != absl::ZeroDuration()) {
    return InvalidArgument("the column keeps no time zone, so give the time without an offset");
  }
  const std::string_view midnight = text.size() == kDateSize ? "T00:00:00" : "";
  absl::StatusOr<std::string> own =
      SpellTimestamp(fmt::format("{}{}Z", text.substr(0, zone), midnight), resolution);
  if (!own.ok()) return InvalidArgument("it is not a time, like 2030-01-31T23:59:59");
  own->pop_back();
  return own;
}

absl::StatusOr<std::string> SpellDate(std::string_view text) {
  std::string date(text);
  if (date == "infinity" || date == "-infinity") return date;
  if (date.size() == 8 && date.find('-') == std::string::npos) date.insert(6, "-").insert(4, "-");
  absl::Time time;
  if (date.find('-') != 4 || date.find_first_not_of("0123456789-") != std::string::npos ||
      date.starts_with("0000") || !absl::ParseTime("%E4Y-%m-%d", date, &time, nullptr)) {
    return InvalidArgument("it is not a date, like 2030-01-31");
  }
  return absl::FormatTime("%E4Y-%m-%d", time, absl::UTCTimeZone());
}

}  // namespace weir::sql
