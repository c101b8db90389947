#include "server/drivers/sql/numbers.h"

#include <array>
#include <charconv>
#include <cmath>
#include <limits>

#include "absl/strings/match.h"
#include "base/status.h"
#include "server/drivers/sql/decimal.h"

namespace weir::sql {
namespace {

constexpr std::string_view kNotANumber = "NaN";

bool IsNan(std::string_view text) {
  return absl::EqualsIgnoreCase({text.data(), text.size()}, "nan");
}

// std::from_chars() takes no plus sign.
template <typename Number>
std::errc ReadNumber(std::string_view text, Number& number) {
  if (text.starts_with('+') && !text.starts_with("+-")) text.remove_prefix(1);
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  return end == text.end() ? error : std::errc::invalid_argument;
}

absl::Status OutOfRange(int bits) {
  const int64_t most = INT64_MAX >> (64 - bits);
  return InvalidArgument("it is not between {} and {}", -most - 1, most);
}

absl::StatusOr<int64_t> ParseInteger(std::string_view text, int bits) {
  int64_t number = 0;
  const std::errc error = ReadNumber(text, number);
  if (error == std::errc::invalid_argument) return InvalidArgument("it is not a decimal integer");
  const int64_t most = INT64_MAX >> (64 - bits);
  if (error != std::errc() || number > most || number < -most - 1) return OutOfRange(bits);
  return number;
}

// A double keeps every decimal number of so many digits.
absl::StatusOr<std::string> FitDecimal(Decimal number, const ColumnType& type) {
  constexpr int kDigitsOfDouble = std::numeric_limits<double>::digits10;
  if (type.precision > 0) number = number.Rounded(type.scale);
  const int most = type.precision > 0 ? type.precision - type.scale : Decimal::kMaxDigits;
  if (number.Magnitude() > most) return InvalidArgument("its size must stay below 10^{}", most);
  if (!type.strict) return number.Text();
  const Decimal bare = number.WithoutTrailingZeros();
  if (bare.size() > kDigitsOfDouble && !ParseInteger(bare.Text(), 64).ok()) {
    return InvalidArgument("SQLite would round it, since it has over {} digits", kDigitsOfDouble);
  }
  return (type.precision > 0 ? number : bare).Text();
}

template <typename Real>
absl::StatusOr<Real> ParseReal(std::string_view text, const ColumnType& type) {
  Real real = 0;
  const std::errc error = ReadNumber(text, real);
  if (error == std::errc::result_out_of_range) return InvalidArgument("it is out of range");
  if (error != std::errc() || text.ends_with(')') || (type.strict && std::isnan(real))) {
    return InvalidArgument("it is not a number");
  }
  return real;
}

// PostgreSQL prints the fewest digits that give the same number, with an exponent where printf's
// %g would.
template <typename Real>
std::string FormatReal(Real real) {
  if (std::isnan(real)) return std::string(kNotANumber);
  if (std::isinf(real)) return real > 0 ? "Infinity" : "-Infinity";
  std::array<char, 32> buffer{};
  const auto print = [&](std::chars_format format) {
    return std::string(buffer.data(),
                       std::to_chars(buffer.begin(), buffer.end(), real, format).ptr);
  };
  const std::string text = print(std::chars_format::scientific);
  const int exponent = std::stoi(text.substr(text.find('e') + 1));
  const bool fixed = exponent >= -4 && exponent < std::numeric_limits<Real>::digits10;
  return fixed ? print(std::chars_format::fixed) : text;
}

template <typename Real>
absl::StatusOr<std::string> SpellReal(std::string_view text, const ColumnType& type) {
  WEIR_ASSIGN_OR_RETURN(const Real real, ParseReal<Real>(text, type));
  return FormatReal(real);
}

template <typename Real>
absl::StatusOr<std::string> AddReals(std::string_view current, std::string_view delta,
                                     const ColumnType& type) {
  WEIR_ASSIGN_OR_RETURN(const Real a, ParseReal<Real>(current, type));
  WEIR_ASSIGN_OR_RETURN(const Real b, ParseReal<Real>(delta, type));
  if (std::isinf(a + b) && !std::isinf(a) && !std::isinf(b)) {
    return InvalidArgument("it is out of range");
  }
  return SpellReal<Real>(FormatReal<Real>(a + b), type);
}

}  // namespace

absl::StatusOr<std::string> SpellNumber(std::string_view text, const ColumnType& type) {
  if (type.kind == ColumnType::Kind::kFloat) {
    return type.bits == 32 ? SpellReal<float>(text, type) : SpellReal<double>(text, type);
  }
  if (type.kind == ColumnType::Kind::kInteger) {
    WEIR_ASSIGN_OR_RETURN(const int64_t number, ParseInteger(text, type.bits));
    return std::to_string(number);
  }
  if (IsNan(text) && !type.strict) return std::string(kNotANumber);
  WEIR_ASSIGN_OR_RETURN(Decimal number, Decimal::Parse(text));
  return FitDecimal(std::move(number), type);
}

absl::StatusOr<std::string> AddNumbers(std::string_view current, std::string_view delta,
                                       const ColumnType& type) {
  if (type.kind == ColumnType::Kind::kFloat) {
    return type.bits == 32 ? AddReals<float>(current, delta, type)
                           : AddReals<double>(current, delta, type);
  }
  if (type.kind == ColumnType::Kind::kInteger) {
    WEIR_ASSIGN_OR_RETURN(int64_t sum, ParseInteger(current, 64));
    WEIR_ASSIGN_OR_RETURN(const int64_t added, ParseInteger(delta, 64));
    if (__builtin_add_overflow(sum, added, &sum)) return OutOfRange(type.bits);
    return SpellNumber(std::to_string(sum), type);
  }
  if (IsNan(current) || IsNan(delta)) return SpellNumber(kNotANumber, type);
  WEIR_ASSIGN_OR_RETURN(const Decimal a, Decimal::Parse(current));
  WEIR_ASSIGN_OR_RETURN(const Decimal b, Decimal::Parse(delta));
  return FitDecimal(a + b, type);
}

absl::Status CheckDelta(std::string_view delta, const ColumnType& type) {
  const bool integer = type.kind == ColumnType::Kind::kInteger;
  return SpellNumber(delta, {.kind = type.kind, .bits = integer ? 64 : type.bits}).status();
}

bool IsLowerNumber(std::string_view a, std::string_view b, const ColumnType& type) {
  if (a == kNotANumber || b == kNotANumber) return a != kNotANumber;
  if (type.kind == ColumnType::Kind::kFloat) {
    return ParseReal<double>(a, type).value_or(0) < ParseReal<double>(b, type).value_or(0);
  }
  return std::is_lt(Decimal::Parse(a).value() <=> Decimal::Parse(b).value());
}

}  // namespace weir::sql
