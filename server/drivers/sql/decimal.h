#pragma once

#include <compare>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"

namespace weir::sql {

// This is an exact decimal number that knows how many digits it shows after its point, as
// PostgreSQL's `numeric` does.
class Decimal {
 public:
  // A number may have so many digits before its point, and so many after it.
  static constexpr int kMaxDigits = 1000;

  // Takes numerals such as "-12.50", ".5" and "1e3". An error says only what is wrong.
  static absl::StatusOr<Decimal> Parse(std::string_view text);

  std::string Text() const;

  // Shows so many digits after the point, and rounds a half away from zero. A negative `scale`
  // rounds to tens, hundreds and so on.
  Decimal Rounded(int scale) const;
  Decimal WithoutTrailingZeros() const;
  // The number is below 10 to this power.
  int Magnitude() const { return digits_.empty() ? -kMaxDigits : size() - scale_; }
  int size() const { return static_cast<int>(digits_.size()); }
  int scale() const { return scale_; }

  friend Decimal operator+(const Decimal& a, const Decimal& b);
  friend std::weak_ordering operator<=>(const Decimal& a, const Decimal& b);

 private:
  Decimal(bool negative, std::string digits, int scale);

  bool negative_;       // Zero never is.
  std::string digits_;  // They have no leading zero, so zero has none at all.
  int scale_;           // The last so many of them stand after the point.
};

}  // namespace weir::sql
