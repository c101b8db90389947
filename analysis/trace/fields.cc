#include "analysis/trace/fields.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>

#include "absl/strings/ascii.h"
#include "absl/time/time.h"
#include "analysis/trace/ttl_change.h"
#include "base/status.h"
#include "base/text.h"
#include "base/units.h"

namespace weir {
namespace {

// This is the year 2116 as Unix time. The difference of two such times fits a Duration.
constexpr int64_t kMaxNanoseconds = (int64_t{1} << 62) - 1;

template <typename Number>
std::optional<Number> ParseAll(std::string_view text) {
  Number number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  if (error != std::errc() || end != text.end()) return std::nullopt;
  return number;
}

// Reads digits with at most one decimal mark. It is exact, which a double of Unix time is not.
std::optional<Duration> ParsePlainTime(std::string_view text, const TimeStyle& style) {
  uint64_t whole = 0;
  const auto [mark, error] = std::from_chars(text.begin(), text.end(), whole);
  if (error != std::errc()) return std::nullopt;
  if (whole >= style.origin) whole -= style.origin;
  int64_t place = style.unit.count();
  if (whole >= static_cast<uint64_t>(kMaxNanoseconds / place)) return std::nullopt;
  int64_t total = static_cast<int64_t>(whole) * place;
  if (mark == text.end()) return Duration(total);
  if (*mark != '.' && (*mark != ',' || !style.decimal_comma)) return std::nullopt;
  for (const char digit : std::string_view(mark + 1, text.end())) {
    if (!absl::ascii_isdigit(digit)) return std::nullopt;
    place /= 10;
    total += (digit - '0') * place;
  }
  return Duration(total);
}

std::optional<Duration> ParseIsoTime(std::string_view text) {
  static constexpr std::array kFormats = {"%E4Y-%m-%dT%H:%M:%E*S %Ez", "%E4Y-%m-%dT%H:%M:%E*S",
                                          "%E4Y-%m-%dT%H:%M:%E*S UTC", "%E4Y-%m-%dT%H:%M %Ez",
                                          "%E4Y-%m-%dT%H:%M",          "%E4Y-%m-%d"};
  constexpr size_t kDateLength = 10;
  std::string spelled(text);
  if (spelled.size() > kDateLength && spelled[kDateLength] == ' ') spelled[kDateLength] = 'T';
  std::ranges::replace(spelled, ',', '.');
  for (const char* format : kFormats) {
    absl::Time time;
    if (!absl::ParseTime(format, spelled, &time, nullptr)) continue;
    const int64_t nanoseconds = absl::ToUnixNanos(time);
    if (nanoseconds >= 0 && nanoseconds <= kMaxNanoseconds) return Duration(nanoseconds);
  }
  return std::nullopt;
}

}  // namespace

bool IsOneOf(std::string_view word, std::string_view words) {
  const auto lower = [](char letter) { return absl::ascii_tolower(letter); };
  while (!words.empty()) {
    const std::string_view candidate = words.substr(0, words.find(' '));
    if (std::ranges::equal(word, candidate, {}, lower)) return true;
    words.remove_prefix(std::min(words.size(), candidate.size() + 1));
  }
  return false;
}

std::optional<uint64_t> ParseDigits(std::string_view text) { return ParseAll<uint64_t>(text); }

absl::StatusOr<uint64_t> ParseWholeNumber(std::string_view text, std::string_view what,
                                          uint64_t limit) {
  if (const std::optional<uint64_t> plain = ParseDigits(text); plain && *plain <= limit) {
    return *plain;
  }
  if (text.size() > 4 && text[text.size() - 4] == '.' &&
      ParseDigits(text.substr(text.size() - 3))) {
    return InvalidArgument("the {} {} is ambiguous: its point may mark thousands; use digits only",
                           what, Quote(text));
  }
  const std::optional<double> number = ParseAll<double>(text);
  if (!number || !(*number >= 0) || *number != std::floor(*number)) {
    return InvalidArgument("the {} {} is not a whole number; use digits only", what, Quote(text));
  }
  if (*number > static_cast<double>(limit)) {
    return InvalidArgument("the {} {} is over the limit of {}", what, Quote(text),
                           FormatCount(limit));
  }
  return static_cast<uint64_t>(*number);
}

absl::StatusOr<Duration> ParseTraceTime(std::string_view text, const TimeStyle& style) {
  if (const std::optional<Duration> time = ParsePlainTime(text, style)) return *time;
  if (const auto number = ParseAll<double>(text); number && std::isfinite(*number)) {
    const double nanoseconds = *number * static_cast<double>(style.unit.count());
    if (std::abs(nanoseconds) < static_cast<double>(kMaxNanoseconds))
      return Duration(std::llround(nanoseconds));
    return InvalidArgument(
        "the time {} is too large; for a smaller unit, name the column time_ms, time_us or time_ns",
        Quote(text));
  }
  if (const std::optional<Duration> time = ParseIsoTime(text)) return *time;
  return InvalidArgument(
      "the time {} is neither a number like 12.5 nor an ISO date like 2024-03-01T12:00:00Z",
      Quote(text));
}

absl::StatusOr<uint64_t> ParseTraceTtl(std::string_view text, const TimeStyle& style) {
  if (text.empty()) return 0;
  std::string spelled(text);
  if (style.decimal_comma) std::ranges::replace(spelled, ',', '.');
  const std::optional<double> number = ParseAll<double>(spelled);
  if (number == 0 || number == -1) return 0;
  if (!number || !(*number > 0)) {
    return InvalidArgument(
        "the TTL {} is not a number like 60 or 0.5; leave it empty for none, or give --ignore-ttls",
        Quote(text));
  }
  const size_t mark = spelled.find('.');
  if (*number >= 1 && mark <= 3 && spelled.size() == mark + 4 &&
      ParseDigits(text.substr(mark + 1))) {
    return InvalidArgument(
        "the TTL {} is ambiguous: it may mark thousands; use digits only, in a column named ttl_ms "
        "if need be",
        Quote(text));
  }
  const double milliseconds = std::round(*number * ToSeconds(style.unit) * 1000);
  return static_cast<uint64_t>(std::clamp<double>(milliseconds, 1, TtlChange::kMaxMilliseconds));
}

}  // namespace weir
