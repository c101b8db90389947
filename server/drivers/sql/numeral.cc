#include "server/drivers/sql/numeral.h"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <cmath>

#include "absl/strings/ascii.h"
#include "base/status.h"

namespace weir::sql {
namespace {

std::string_view WithoutSpace(std::string_view text) {
  const absl::string_view stripped = absl::StripAsciiWhitespace({text.data(), text.size()});
  return {stripped.data(), stripped.size()};
}

// Says whether `real` is the very integer that `digits` spell, apart from its sign.
bool IsExactly(double real, std::string_view digits) {
  digits.remove_prefix(std::min(digits.find_first_not_of('0'), digits.size() - 1));
  return fmt::format("{:.0f}", std::abs(real)) == digits;
}

}  // namespace

absl::StatusOr<std::optional<Number>> ParseNumeral(std::string_view text, int bits) {
  text = WithoutSpace(text);
  const std::string_view digits = text.substr(text.find_first_of("+-") == 0 ? 1 : 0);
  // std::from_chars() takes "inf" and "nan", which SQLite does not, and takes no plus sign.
  if (digits.find_first_of("0123456789.") != 0) return std::nullopt;
  if (text.starts_with('+')) text = digits;
  double real = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), real);
  if (end != text.end()) return std::nullopt;
  if (error != std::errc()) return InvalidArgument("it is beyond the range of a double");
  if (!std::ranges::all_of(digits, absl::ascii_isdigit)) return Number(real);

  int64_t integer = 0;
  const bool fits = std::from_chars(text.begin(), text.end(), integer).ec == std::errc();
  if (fits && bits == 64) return Number(integer);
  if (IsExactly(real, digits)) return Number(real);
  return InvalidArgument("the column would round this integer to {}", FormatNumber(real));
}

std::string FormatNumber(Number number) {
  if (const int64_t* integer = std::get_if<int64_t>(&number)) return std::to_string(*integer);
  const double real = std::get<double>(number);
  if (std::isinf(real)) return real > 0 ? "Inf" : "-Inf";
  const bool whole = real == std::trunc(real) && real >= -0x1p63 && real < 0x1p63;
  return whole ? std::to_string(static_cast<int64_t>(real)) : fmt::format("{}", real);
}

}  // namespace weir::sql
