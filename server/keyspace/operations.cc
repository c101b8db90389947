#include "server/keyspace/operations.h"

#include <charconv>

#include "base/status.h"
#include "base/text.h"

namespace weir {
namespace {

// This is what an operation is decided from.
struct Facts {
  Expiry ExpiryOfKey() const { return current.found() ? current.expiry() : kNoExpiry; }
  Expiry ExpiryAsked() const {
    return op.ttl_ms == 0 ? kNoExpiry : now + Expiry::duration(op.ttl_ms);
  }

  const Operation& op;
  Item current;
  uint64_t version;
  Expiry now;
  const Schema& schema;
};

Decision DecideGet(Facts& facts) {
  const uint64_t ttl_ms = facts.current.found() ? MillisecondsLeft(facts.current, facts.now) : 0;
  return {.result = {.item = std::move(facts.current),
                     .number = static_cast<int64_t>(ttl_ms),
                     .version = facts.version}};
}

Decision DecideDelete(Facts& facts) {
  return {.result = {.applied = true}, .written = Item(facts.op.key, std::nullopt)};
}

Decision DecidePut(Facts& facts) {
  const Operation& op = facts.op;
  return {
      .result = {.applied = true},
      .written = Item(op.key, op.value, op.keep_ttl ? facts.ExpiryOfKey() : facts.ExpiryAsked())};
}

Decision DecideExpire(Facts& facts) {
  const Item& current = facts.current;
  if (!current.found() || current.expiry() == facts.ExpiryAsked())
    return {.result = {.applied = current.found()}};
  return {.result = {.applied = true, .number = std::ssize(current.value())},
          .written = Item(current.key(), current.value(), facts.ExpiryAsked())};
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

Decision DecideIncrement(Facts& facts) {
  const Operation& op = facts.op;
  const absl::StatusOr<int64_t> sum = Incremented(op, facts.current);
  if (!sum.ok()) return {.result = {.status = sum.status()}};
  const std::string text = std::to_string(*sum);
  const Schema::Spelling spelling = facts.schema.SpellValue(text);
  if (!spelling.ok()) {
    return {.result = {.status = FailedPrecondition("{} cannot become {}: {}", Quote(op.key), text,
                                                    MessageOf(spelling.status()))}};
  }
  const Expiry kept = facts.ExpiryOfKey();
  return {.result = {.number = *sum},
          .written = Item(op.key, spelling->value_or(text),
                          kept != kNoExpiry ? kept : facts.ExpiryAsked())};
}

// These are in the order of Operation::Kind.
constexpr std::array kDeciders = {DecideGet, DecidePut, DecideDelete, DecideIncrement,
                                  DecideExpire};
static_assert(kDeciders.size() == kOperationTraits.size());

bool ConditionHolds(const Operation& op, const Item& current, uint64_t version) {
  using enum Operation::Condition;
  if (op.condition == kIfAbsent) return !current.found();
  if (op.condition == kIfValue) return current.found() && current.value() == op.expected;
  return op.condition == kNone || BytesOfVersion(version) == op.expected;
}

}  // namespace

Decision Decide(const Operation& op, Item current, uint64_t version, Expiry now,
                const Schema& schema) {
  if (!ConditionHolds(op, current, version)) return {};
  Facts facts{op, std::move(current), version, now, schema};
  return kDeciders[static_cast<size_t>(op.kind)](facts);
}

}  // namespace weir
