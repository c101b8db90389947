#include "server/redis/step.h"

#include <cmath>

#include "absl/strings/ascii.h"
#include "base/status.h"
#include "base/units.h"

namespace weir::redis {
namespace {

// Every store can keep a deadline up to the end of the year 9999, so a later one becomes that.
constexpr int64_t kLastMillisecond = 253'402'300'799'999;
constexpr size_t kMaxFloatBytes = 5120;

Held HeldIn(Result result, Expiry now, bool is_row) {
  const bool found = result.item.found() && !(is_row && result.item.value().empty());
  const Expiry expiry =
      found && result.ttl_ms() != 0 ? now + std::chrono::milliseconds(result.ttl_ms()) : kNoExpiry;
  return {std::move(result.item), expiry, found};
}

uint64_t TtlUntil(Expiry expiry, Expiry now) {
  return expiry == kNoExpiry ? 0 : (expiry - now).count();
}

}  // namespace

absl::Status Step::Run() {
  const size_t savepoint = transaction.Savepoint();
  const size_t start = reply.size();
  absl::Status status = command.run(*this);
  if (status.ok() && reply.full()) {
    status = absl::ResourceExhaustedError(fmt::format(
        "the reply would be over limits.max_batch_bytes, {}", FormatBytes(reply.limit())));
  }
  if (status.ok()) return status;
  transaction.UndoTo(savepoint);
  reply.Truncate(start);
  reply.Error(status);
  return status;
}

absl::StatusOr<Result> Step::Do(const Operation& operation, size_t key) {
  Result result = transaction.Run(keys[key], operation);
  if (!result.status.ok()) return std::move(result.status);
  return result;
}

absl::StatusOr<Held> Step::GetString(size_t key) {
  WEIR_ASSIGN_OR_RETURN(Result result, Do({.kind = Operation::Kind::kGet}, key));
  return HeldIn(std::move(result), transaction.now(), /*is_row=*/false);
}

absl::StatusOr<Held> Step::GetRow(size_t key) {
  WEIR_ASSIGN_OR_RETURN(Result result, Do({.kind = Operation::Kind::kGetRow}, key));
  return HeldIn(std::move(result), transaction.now(), /*is_row=*/true);
}

absl::Status Step::Put(std::string_view value, Expiry expiry, size_t key) {
  const Expiry now = transaction.now();
  if (expiry <= now && !HasRows(key)) return Delete(key);
  return Do({.kind = Operation::Kind::kPut, .value = value, .ttl_ms = TtlUntil(expiry, now)}, key)
      .status();
}

absl::Status Step::SetExpiry(Expiry expiry, size_t key) {
  const Expiry now = transaction.now();
  if (expiry <= now) return Delete(key);
  return Do({.kind = Operation::Kind::kExpire,
             .persist = expiry == kNoExpiry,
             .ttl_ms = TtlUntil(expiry, now)},
            key)
      .status();
}

absl::Status Step::Delete(size_t key) {
  return Do({.kind = Operation::Kind::kDelete}, key).status();
}

// A script can give one long string very many times.
absl::StatusOr<Item> Step::UpdateRow(std::span<const Change> changes, size_t key) {
  std::string list;
  for (const Change& change : changes) {
    if (list.size() > reply.limit()) return InvalidArgument("the fields are over limits.max_value");
    AppendChange(list, change);
  }
  WEIR_ASSIGN_OR_RETURN(Result result,
                        Do({.kind = Operation::Kind::kUpdateRow, .value = list}, key));
  return std::move(result.item);
}

std::vector<Change> FieldsOf(const Item& row) {
  std::vector<Change> fields;
  for (std::string_view list = row.value(); const auto change = TakeChange(list);) {
    fields.push_back(*change);
  }
  return fields;
}

absl::StatusOr<Expiry> ParseExpiry(const Step& step, std::string_view text, TimeUnit unit,
                                   bool must_be_positive) {
  WEIR_ASSIGN_OR_RETURN(const int64_t count, IntegerArgument(text));
  const int64_t base = unit.absolute ? 0 : step.transaction.now().time_since_epoch().count();
  int64_t time = 0;
  if ((must_be_positive && count <= 0) || __builtin_mul_overflow(count, unit.milliseconds, &time) ||
      __builtin_add_overflow(time, base, &time)) {
    return InvalidArgument("invalid expire time in '{}' command", step.command.name);
  }
  return Expiry(std::chrono::milliseconds(std::min(time, kLastMillisecond)));
}

std::optional<uint64_t> PlainTtl(std::string_view text, TimeUnit unit) {
  const int64_t count = ParseInteger(text).value_or(0);
  if (unit.absolute || count <= 0 || std::cmp_greater(count, kMaxTtlMs / unit.milliseconds))
    return std::nullopt;
  return count * unit.milliseconds;
}

std::optional<long double> ParseFloat(std::string_view text) {
  if (text.empty() || text.size() >= kMaxFloatBytes || absl::ascii_isspace(text[0]))
    return std::nullopt;
  const std::string copy(text);
  char* end = nullptr;
  errno = 0;
  const long double number = std::strtold(copy.c_str(), &end);
  const bool out_of_range = errno == ERANGE && (number == 0 || std::isinf(number));
  if (end != copy.c_str() + copy.size() || out_of_range || std::isnan(number)) return std::nullopt;
  return number;
}

absl::StatusOr<std::string> FormatFloat(long double number) {
  if (!std::isfinite(number)) return InvalidArgument("increment would produce NaN or Infinity");
  std::string text(kMaxFloatBytes, 0);
  text.resize(std::snprintf(text.data(), text.size(), "%.17Lf", number));
  text.erase(text.find_last_not_of('0') + 1);
  if (text.back() == '.') text.pop_back();
  return text == "-0" ? "0" : text;
}

absl::StatusOr<int64_t> CheckedSum(int64_t number, int64_t delta) {
  if (__builtin_add_overflow(number, delta, &number))
    return InvalidArgument("increment or decrement would overflow");
  return number;
}

}  // namespace weir::redis
