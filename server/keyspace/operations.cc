#include "server/keyspace/operations.h"

#include <charconv>

#include "base/status.h"
#include "base/text.h"

namespace weir {
namespace {

Decision DecideGet(const Operation& /*op*/, Item& current, const Schema& /*schema*/) {
  return {.result = {.item = std::move(current)}};
}

Decision DecideDelete(const Operation& op, Item& /*current*/, const Schema& /*schema*/) {
  return {.result = {.applied = true}, .written = Item(op.key, std::nullopt)};
}

Decision DecidePut(const Operation& op, Item& /*current*/, const Schema& /*schema*/) {
  return {.result = {.applied = true}, .written = Item(op.key, op.value)};
}

absl::StatusOr<int64_t> Incremented(const Operation& op, const Item& current) {
  int64_t number = 0;
  const std::string_view text = current.found() ? current.value() : "0";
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

Decision DecideIncrement(const Operation& op, Item& current, const Schema& schema) {
  const absl::StatusOr<int64_t> sum = Incremented(op, current);
  if (!sum.ok()) return {.result = {.status = sum.status()}};
  const std::string text = std::to_string(*sum);
  const Schema::Spelling spelling = schema.SpellValue(text);
  if (!spelling.ok()) {
    return {.result = {.status = FailedPrecondition("{} cannot become {}: {}", Quote(op.key), text,
                                                    MessageOf(spelling.status()))}};
  }
  return {.result = {.number = *sum}, .written = Item(op.key, spelling->value_or(text))};
}

// These are in the order of Operation::Kind.
constexpr std::array kDeciders = {DecideGet, DecidePut, DecideDelete, DecideIncrement};
static_assert(kDeciders.size() == kOperationTraits.size());

bool ConditionHolds(const Operation& op, const Item& current, uint64_t version) {
  using enum Operation::Condition;
  if (op.condition == kIfAbsent) return !current.found();
  if (op.condition == kIfValue) return current.found() && current.value() == op.expected;
  return op.condition == kNone || BytesOfVersion(version) == op.expected;
}

}  // namespace

Decision Decide(const Operation& op, Item current, uint64_t version, const Schema& schema) {
  if (!ConditionHolds(op, current, version)) return {};
  Decision decision = kDeciders[static_cast<size_t>(op.kind)](op, current, schema);
  if (decision.result.item) decision.result.version = version;
  return decision;
}

}  // namespace weir
