#include "server/keyspace/operations.h"

#include <charconv>

#include "base/status.h"
#include "base/text.h"

namespace weir {
namespace {

using AnswerKind = journal::Answer::Kind;

Decision DecidePut(const Operation& op, const Item& current) {
  bool holds = true;
  if (op.condition == Operation::Condition::kIfAbsent) holds = !current.found();
  if (op.condition == Operation::Condition::kIfValue) {
    holds = current.found() && current.value() == op.expected;
  }
  if (!holds) return {};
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

Decision DecideIncrement(const Operation& op, const Item& current, const Schema& schema) {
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

}  // namespace

Decision Decide(const Operation& op, const Item& current, const Schema& schema) {
  if (op.kind == Operation::Kind::kGet) return {.result = {.item = current}};
  if (op.kind == Operation::Kind::kPut) return DecidePut(op, current);
  if (op.kind == Operation::Kind::kIncrement) return DecideIncrement(op, current, schema);
  return {.written = Item(op.key, std::nullopt)};
}

journal::Answer ToAnswer(const Operation& op, const Result& result, absl::uint128 request) {
  const AnswerKind of_put = result.applied ? AnswerKind::kPutApplied : AnswerKind::kPutNotApplied;
  return {.request = request,
          .kind = op.kind == Operation::Kind::kIncrement ? AnswerKind::kIncremented : of_put,
          .number = result.number};
}

Result ToResult(const Operation& repeat, const journal::Answer& answer) {
  if ((repeat.kind == Operation::Kind::kIncrement) != (answer.kind == AnswerKind::kIncremented)) {
    return {.status =
                InvalidArgument("request_id {} was used for another kind of write to this key",
                                Quote(repeat.request_id))};
  }
  return {.applied = answer.kind == AnswerKind::kPutApplied, .number = answer.number};
}

}  // namespace weir
