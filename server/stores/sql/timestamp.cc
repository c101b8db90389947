#include "server/stores/sql/timestamp.h"

#include <algorithm>
#include <charconv>
#include <chrono>

#include "base/status.h"

namespace weir::sql {
namespace {

constexpr std::string_view kDigits = "0123456789";
constexpr size_t kMaxFractionDigits = 9;

// Each method consumes what it names from the front of the text, or gives false.
class Scanner {
 public:
  explicit Scanner(std::string_view text) : rest_(text) {}

  bool Timestamp() { return Date() && AnyOf("Tt ") && Time() && Offset() && rest_.empty(); }

 private:
  bool Date() {
    if (!Number(4, 9999) || number_ == 0) return false;
    const std::chrono::year year(number_);
    if (!AnyOf("-") || !Number(2, 12)) return false;
    const std::chrono::month month(number_);
    return AnyOf("-") && Number(2, 31) && (year / month / number_).ok();
  }

  bool Time() {
    return Number(2, 23) && AnyOf(":") && Number(2, 59) && AnyOf(":") && Number(2, 59) &&
           (!AnyOf(".") || Fraction());
  }

  bool Fraction() {
    const size_t digits = Digits();
    rest_.remove_prefix(digits);
    return digits > 0 && digits <= kMaxFractionDigits;
  }

  bool Offset() {
    if (AnyOf("Zz")) return true;
    if (!AnyOf("+-") || !Number(2, 15)) return false;
    return (!AnyOf(":") && rest_.empty()) || Number(2, 59);
  }

  bool AnyOf(std::string_view characters) {
    if (rest_.find_first_of(characters) != 0) return false;
    rest_.remove_prefix(1);
    return true;
  }

  bool Number(size_t digits, int most) {
    if (Digits() < digits) return false;
    std::from_chars(rest_.begin(), rest_.begin() + digits, number_);
    rest_.remove_prefix(digits);
    return number_ <= most;
  }

  size_t Digits() const { return std::min(rest_.find_first_not_of(kDigits), rest_.size()); }

  std::string_view rest_;
  int number_ = 0;  // The last that Number() read.
};

}  // namespace

absl::Status CheckTimestamp(std::string_view text) {
  if (text == "infinity" || text == "-infinity" || Scanner(text).Timestamp()) {
    return absl::OkStatus();
  }
  return InvalidArgument("it is not a time with an offset, like 2030-01-31T23:59:59Z");
}

}  // namespace weir::sql
