#include "server/drivers/sql/timestamp.h"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <optional>

#include "absl/time/time.h"
#include "base/status.h"

namespace weir::sql {
namespace {

constexpr std::string_view kDigits = "0123456789";
constexpr size_t kMaxFractionDigits = 9;

// Each private method consumes what it names from the front of the text, or gives false.
class Scanner {
 public:
  explicit Scanner(std::string_view text) : rest_(text) {}

  // To the nearest microsecond.
  std::optional<absl::Time> Timestamp() {
    if (Date() && AnyOf("Tt ") && Time() && Offset() && rest_.empty()) return time_;
    return std::nullopt;
  }

 private:
  bool Date() {
    if (!Field(4, 9999)) return false;
    const int year = field_;
    if (year == 0 || !AnyOf("-") || !Field(2, 12)) return false;
    const int month = field_;
    if (!AnyOf("-") || !Field(2, 31)) return false;
    const absl::CivilDay day(year, month, field_);
    time_ = absl::FromCivil(day, absl::UTCTimeZone());
    return day.month() == month && day.day() == field_;
  }

  bool Time() {
    return Add(23, absl::Hours(1)) && AnyOf(":") && Add(59, absl::Minutes(1)) && AnyOf(":") &&
           Add(59, absl::Seconds(1)) && (!rest_.starts_with('.') || Fraction());
  }

  // PostgreSQL rounds it by way of a double too.
  bool Fraction() {
    const char* point = rest_.begin();
    rest_.remove_prefix(1);
    const size_t digits = Digits();
    rest_.remove_prefix(digits);
    double seconds = 0;
    std::from_chars(point, rest_.begin(), seconds);
    time_ += absl::Microseconds(std::llrint(seconds * 1e6));
    return digits > 0 && digits <= kMaxFractionDigits;
  }

  bool Offset() {
    if (AnyOf("Zz")) return true;
    const int sign = rest_.starts_with('-') ? 1 : -1;
    if (!AnyOf("+-") || !Add(15, absl::Hours(sign))) return false;
    return (!AnyOf(":") && rest_.empty()) || Add(59, absl::Minutes(sign));
  }

  bool AnyOf(std::string_view characters) {
    if (rest_.find_first_of(characters) != 0) return false;
    rest_.remove_prefix(1);
    return true;
  }

  // Adds a two-digit number of `unit` to the time.
  bool Add(int most, absl::Duration unit) {
    if (!Field(2, most)) return false;
    time_ += field_ * unit;
    return true;
  }

  bool Field(size_t digits, int most) {
    if (Digits() < digits) return false;
    std::from_chars(rest_.begin(), rest_.begin() + digits, field_);
    rest_.remove_prefix(digits);
    return field_ <= most;
  }

  size_t Digits() const { return std::min(rest_.find_first_not_of(kDigits), rest_.size()); }

  std::string_view rest_;
  int field_ = 0;  // The last that Field() read.
  absl::Time time_;
};

// PostgreSQL counts from the year 2000, and rounds a half away from it.
absl::Time Rounded(absl::Time time, absl::Duration unit) {
  const absl::Time origin = absl::FromCivil(absl::CivilYear(2000), absl::UTCTimeZone());
  return origin + absl::Trunc(time - origin + (time < origin ? -unit : unit) / 2, unit);
}

}  // namespace

absl::StatusOr<std::string> SpellTimestamp(std::string_view text, int64_t resolution) {
  if (text == "infinity" || text == "-infinity") return std::string(text);
  const std::optional<absl::Time> given = Scanner(text).Timestamp();
  if (!given) return InvalidArgument("it is not a time with an offset, like 2030-01-31T23:59:59Z");
  const absl::Time time = Rounded(*given, absl::Microseconds(resolution));
  const int64_t year = absl::ToCivilYear(time, absl::UTCTimeZone()).year();
  if (year < 1 || year > 9999) return InvalidArgument("in UTC its year is not from 1 to 9999");
  return absl::FormatTime("%E4Y-%m-%dT%H:%M:%E*SZ", time, absl::UTCTimeZone());
}

}  // namespace weir::sql
