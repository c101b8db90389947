#pragma once

#include "base/key_value.h"
#include "server/keyspace/schema.h"

// What the operations compute, apart from where values are kept.

namespace weir {

struct Decision {
  Result result;
  Item written;  // It is null if nothing changes.
};

// `current` and its `version` are looked at only if the operation reads its key, which must not
// have expired; and `now` only if either has to do with a deadline. The operation is in the
// schema's spelling.
Decision Decide(const Operation& op, Item current, uint64_t version, Expiry now,
                const Schema& schema);

}  // namespace weir
