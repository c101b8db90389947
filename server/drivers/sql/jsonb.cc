#include <nlohmann/json.hpp>

#include "base/status.h"
#include "base/utf8.h"
#include "server/drivers/sql/column_type.h"

namespace weir::sql {
namespace {

// Each is well inside PostgreSQL's own limit: on jsonb's size, on its stack, and on `numeric`.
constexpr size_t kMaxBytes = size_t{32} << 20;
constexpr int kMaxDepth = 500;
constexpr size_t kMaxNumeral = 1000;
constexpr size_t kMaxExponentDigits = 3;

// Finds what is JSON, but more than jsonb takes.
class Checker final : public nlohmann::json_sax<nlohmann::json> {
 public:
  bool null() override { return true; }
  bool boolean(bool /*value*/) override { return true; }
  bool number_integer(number_integer_t /*value*/) override { return true; }
  bool number_unsigned(number_unsigned_t /*value*/) override { return true; }
  bool binary(binary_t& /*value*/) override { return true; }

  bool number_float(number_float_t /*value*/, const string_t& numeral) override {
    const size_t last_digits = numeral.size() - numeral.find_last_not_of("0123456789") - 1;
    const bool has_exponent = numeral.find_first_of("eE") != string_t::npos;
    return (numeral.size() <= kMaxNumeral &&
            (!has_exponent || last_digits <= kMaxExponentDigits)) ||
           Fail(InvalidArgument("a number has too many digits"));
  }

  bool string(string_t& text) override {
    return text.find('\0') == string_t::npos || Fail(InvalidArgument("it has the escape \\u0000"));
  }
  bool key(string_t& text) override { return string(text); }

  bool start_array(size_t /*size*/) override {
    return ++depth_ <= kMaxDepth || Fail(InvalidArgument("it nests over {} deep", kMaxDepth));
  }
  bool end_array() override { return --depth_ >= 0; }
  bool start_object(size_t size) override { return start_array(size); }
  bool end_object() override { return end_array(); }

  bool parse_error(size_t read, const string_t& /*token*/,
                   const nlohmann::json::exception& error) override {
    const bool overflow = dynamic_cast<const nlohmann::json::out_of_range*>(&error) != nullptr;
    return Fail(overflow ? InvalidArgument("a number is beyond the range of a double")
                         : InvalidArgument("it is not JSON, by byte {}", read));
  }

  const absl::Status& status() const { return status_; }

 private:
  bool Fail(absl::Status error) {
    status_ = std::move(error);
    return false;
  }

  int depth_ = 0;
  absl::Status status_;
};

}  // namespace

absl::Status CheckJsonb(std::string_view text) {
  if (text.size() > kMaxBytes) return InvalidArgument("it has over {} bytes", kMaxBytes);
  // The parser would skip it.
  if (text.starts_with(kByteOrderMark)) return InvalidArgument("it starts with a byte order mark");
  Checker checker;
  nlohmann::json::sax_parse(text.begin(), text.end(), &checker);
  return checker.status();
}

}  // namespace weir::sql
