#include "server/drivers/postgres/expiry.h"

#include <algorithm>

namespace weir::postgres {
namespace {

using sql::ExpiryType;

// PostgreSQL counts microseconds from the start of 2000, which is so many milliseconds after 1970.
constexpr int64_t kOriginOfTimes = 946'684'800'000;

Type WireTypeOf(ExpiryType type) {
  if (type == ExpiryType::kMilliseconds) return Type::kInt8;
  return type == ExpiryType::kTime ? Type::kTimestamptz : Type::kTimestamp;
}

}  // namespace

std::string_view NameOf(ExpiryType type) {
  if (type == ExpiryType::kMilliseconds) return "int8";
  return type == ExpiryType::kTime ? "timestamptz" : "timestamp";
}

Expiry ExpiryIn(const Result& result, int row, int column, ExpiryType type) {
  const int64_t count = result.Integer(row, column);
  if (!result.Bytes(row, column) || count == INT64_MAX) return kNoExpiry;
  if (type == ExpiryType::kMilliseconds) return sql::ExpiryAt(count);
  return sql::ExpiryAt(kOriginOfTimes + count / 1000 + (count % 1000 > 0 ? 1 : 0));
}

Parameter DeadlineAt(Expiry expiry, ExpiryType type) {
  if (type == ExpiryType::kMilliseconds) {
    return Parameter::Signed(Type::kInt8, expiry.time_since_epoch().count());
  }
  const int64_t count = std::clamp(expiry, Expiry(), sql::kLatestTime).time_since_epoch().count();
  return Parameter::Signed(WireTypeOf(type), (count - kOriginOfTimes) * 1000);
}

Parameter DeadlineFrom(std::string_view bytes, ExpiryType type) {
  return {WireTypeOf(type), std::string(bytes)};
}

Parameter DeadlinesOf(std::span<const Expiry> times, ExpiryType type) {
  std::vector<std::string> counts(times.size());
  std::vector<Cell> cells(times.size());
  for (size_t i = 0; i < times.size(); ++i) {
    if (times[i] == kNoExpiry) continue;
    counts[i] = DeadlineAt(times[i], type).bytes;
    cells[i] = counts[i];
  }
  return Parameter::Array(WireTypeOf(type), cells);
}

}  // namespace weir::postgres
