#include "server/drivers/sql/decimal.h"

#include <algorithm>
#include <charconv>

#include "absl/strings/ascii.h"
#include "base/status.h"

namespace weir::sql {
namespace {

// Gives whether the sign that it removes is a minus.
bool TakeSign(std::string_view& text) {
  const bool negative = text.starts_with('-');
  if (negative || text.starts_with('+')) text.remove_prefix(1);
  return negative;
}

bool AreDigits(std::string_view text) {
  return !text.empty() && std::ranges::all_of(text, absl::ascii_isdigit);
}

// Adds `small`, or with a `sign` of -1 subtracts it. It must be no greater than `large`.
std::string Combined(std::string large, std::string_view small, int sign) {
  large.insert(0, "0");
  int carry = 0;
  for (size_t place = 1; place <= large.size(); ++place) {
    char& digit = large[large.size() - place];
    const int other = place <= small.size() ? small[small.size() - place] - '0' : 0;
    const int sum = digit - '0' + sign * other + carry + 10;
    digit = static_cast<char>('0' + sum % 10);
    carry = sum / 10 - 1;
  }
  return large;
}

}  // namespace

Decimal::Decimal(bool negative, std::string digits, int scale)
    : negative_(negative), digits_(std::move(digits)), scale_(std::max(scale, 0)) {
  digits_.append(scale_ - scale, '0');
  digits_.erase(0, digits_.find_first_not_of('0'));
  if (digits_.empty()) negative_ = false;
}

absl::StatusOr<Decimal> Decimal::Parse(std::string_view text) {
  const bool negative = TakeSign(text);
  const size_t mark = std::min(text.find_first_of("eE"), text.size());
  std::string_view power = mark < text.size() ? text.substr(mark + 1) : "0";
  const bool divides = TakeSign(power);
  std::string digits(text.substr(0, mark));
  const size_t point = std::min(digits.find('.'), digits.size());
  digits.erase(point, 1);
  if (!AreDigits(digits) || !AreDigits(power)) return InvalidArgument("it is not a decimal number");
  int16_t exponent = 0;
  if (digits.size() <= size_t{2} * kMaxDigits &&
      std::from_chars(power.begin(), power.end(), exponent).ec == std::errc()) {
    const int scale = static_cast<int>(digits.size() - point) + (divides ? exponent : -exponent);
    Decimal number(negative, std::move(digits), scale);
    if (scale <= kMaxDigits && number.Magnitude() <= kMaxDigits) return number;
  }
  return InvalidArgument("it has over {} digits before or after its point", kMaxDigits);
}

std::string Decimal::Text() const {
  std::string text = std::string(std::max(scale_ + 1 - size(), 0), '0') + digits_;
  if (scale_ > 0) text.insert(text.size() - scale_, ".");
  return negative_ ? "-" + text : text;
}

Decimal Decimal::Rounded(int scale) const {
  if (scale >= scale_) return {negative_, digits_ + std::string(scale - scale_, '0'), scale};
  const int kept = size() - (scale_ - scale);
  const bool up = kept >= 0 && digits_[kept] >= '5';
  return {negative_, Combined("0" + digits_.substr(0, std::max(kept, 0)), up ? "1" : "", 1), scale};
}

Decimal Decimal::WithoutTrailingZeros() const {
  const int zeros = size() - static_cast<int>(digits_.find_last_not_of('0') + 1);
  return Rounded(digits_.empty() ? 0 : std::max(scale_ - zeros, 0));
}

Decimal operator+(const Decimal& a, const Decimal& b) {
  const int scale = std::max(a.scale_, b.scale_);
  Decimal large = a.Rounded(scale);
  Decimal small = b.Rounded(scale);
  if (large.size() != small.size() ? large.size() < small.size() : large.digits_ < small.digits_) {
    std::swap(large, small);
  }
  const int sign = a.negative_ == b.negative_ ? 1 : -1;
  return {large.negative_, Combined(large.digits_, small.digits_, sign), scale};
}

std::weak_ordering operator<=>(const Decimal& a, const Decimal& b) {
  const Decimal difference = a + Decimal(!b.negative_, b.digits_, b.scale_);
  return (difference.negative_ ? -1 : difference.size()) <=> 0;
}

}  // namespace weir::sql
