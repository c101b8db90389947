#include "server/keyspace/operations.h"

#include <charconv>

#include "base/status.h"
#include "base/text.h"
#include "server/keyspace/row_operations.h"

namespace weir {
namespace {

Decision DecideGet(Facts& facts) {
  const int64_t ttl_ms = facts.MillisecondsLeft();
  return {.result = {.item = std::move(facts.current), .number = ttl_ms, .version = facts.version}};
}

Decision DecidePut(const Operation& op, const Facts& facts) {
  const Expiry expiry = op.keep_ttl ? facts.ExpiryOfKey() : facts.ExpiryAfter(op.ttl_ms);
  return {.result = {.applied = true}, .written = Item(op.key, op.value, expiry)};
}

Decision DecideExpire(const Operation& op, const Facts& facts) {
  const Item& current = facts.current;
  const Expiry expiry = facts.ExpiryAfter(op.ttl_ms);
  if (!current.found() || current.expiry() == expiry)
    return {.result = {.applied = current.found()}};
  return {.result = {.applied = true, .number = std::ssize(current.value())},
          .written = Item(current.key(), current.value(), expiry)};
}

absl::StatusOr<int64_t> Incremented(const Operation& op, std::string_view text) {
  int64_t number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  if (error != std::errc() || end != text.end()) {
    return FailedPrecondition("the value of {} is not a number: a decimal integer of up to 64 bits",
                              Quote(op.key));
  }
  int64_t sum = 0;
  if (__builtin_add_overflow(number, op.delta, &sum)) {
    return FailedPrecondition("adding {} to {}, the value of {}, would overflow 64 bits", op.delta,
                              number, Quote(op.key));
  }
  return sum;
}

Decision DecideIncrement(const Operation& op, const Facts& facts, const Schema& schema) {
  const absl::StatusOr<int64_t> sum =
      Incremented(op, facts.current.found() ? schema.AsCounter(facts.current.value()) : "0");
  if (!sum.ok()) return {.result = {.status = sum.status()}};
  const std::string text = std::to_string(*sum);
  Schema::Spelling spelling = schema.SpellValue(text);
  if (spelling.ok() && *spelling && schema.AsCounter(**spelling) != text) {
    spelling = InvalidArgument("its column would make that {}", **spelling);
  }
  if (!spelling.ok()) {
    return {.result = {.status = FailedPrecondition("{} cannot become {}: {}", Quote(op.key), text,
                                                    MessageOf(spelling.status()))}};
  }
  const Expiry kept = facts.ExpiryOfKey();
  return {.result = {.number = *sum},
          .written = Item(op.key, spelling->value_or(text),
                          kept != kNoExpiry ? kept : facts.ExpiryAfter(op.ttl_ms))};
}

}  // namespace

bool ConditionHolds(const Operation& op, const Facts& facts) {
  using enum Operation::Condition;
  if (op.condition == kIfAbsent) return !facts.current.found();
  if (op.condition == kIfValue)
    return facts.current.found() && facts.current.value() == op.expected;
  return op.condition == kNone || BytesOfVersion(facts.version) == op.expected;
}

Decision Decide(const Operation& op, Facts facts, const Schema& schema) {
  if (!ConditionHolds(op, facts)) return {};
  if (op.traits().stores != OperationTraits::Stores::kOfValues && schema.Rows() != nullptr) {
    return DecideOnRow(op, std::move(facts), *schema.Rows());
  }
  switch (op.kind) {
    case Operation::Kind::kPut:
      return DecidePut(op, facts);
    case Operation::Kind::kDelete:
      return {.result = {.applied = true}, .written = Item(op.key, std::nullopt)};
    case Operation::Kind::kIncrement:
      return DecideIncrement(op, facts, schema);
    case Operation::Kind::kExpire:
      return DecideExpire(op, facts);
    default:
      return DecideGet(facts);
  }
}

}  // namespace weir
