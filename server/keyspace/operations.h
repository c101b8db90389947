#pragma once

#include "base/key_value.h"
#include "server/keyspace/schema.h"
#include "server/journal/record.h"

// What the operations mean, apart from where values are kept. All pure.

namespace weir {

// Whether the outcome depends on the key's present value.
constexpr bool ReadsKey(const Operation& op) {
  return op.kind == Operation::Kind::kGet || op.kind == Operation::Kind::kIncrement ||
         op.condition != Operation::Condition::kNone;
}

struct Decision {
  Result result;
  Item written;  // Null if nothing changes.
};

// `current` is looked at only if ReadsKey(op). The operation is in the schema's spelling.
Decision Decide(const Operation& op, const Item& current, const Schema& schema);

// To remember a result of a Put or an Increment, and to give it again to a repeat.
journal::Answer ToAnswer(const Operation& op, const Result& result, absl::uint128 request);
Result ToResult(const Operation& repeat, const journal::Answer& answer);

}  // namespace weir
