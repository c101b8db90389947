#pragma once

#include "base/key_value.h"
#include "server/keyspace/schema.h"

// What the operations compute, apart from where values are kept.

namespace weir {

struct Decision {
  Result result;
  Item written;  // It is null if nothing changes.
};

// `current` and its `version` are looked at only if the operation reads its key. The operation is
// in the schema's spelling.
Decision Decide(const Operation& op, Item current, uint64_t version, const Schema& schema);

}  // namespace weir
