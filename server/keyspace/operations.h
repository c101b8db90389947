#pragma once

#include "base/key_value.h"
#include "server/keyspace/schema.h"

// What the operations compute, apart from where values are kept.

namespace weir {

struct Decision {
  Result result;
  Item written;  // It is null if nothing changes.
};

// This is what an operation is decided from. `now` is looked at only if the operation or the key
// has to do with a deadline, and the rest only if the operation reads its key.
struct Facts {
  Expiry ExpiryOfKey() const { return current.found() ? current.expiry() : kNoExpiry; }
  Expiry ExpiryAfter(uint64_t ttl_ms) const {
    return ttl_ms == 0 ? kNoExpiry : now + Expiry::duration(ttl_ms);
  }
  int64_t MillisecondsLeft() const {
    return current.found() ? static_cast<int64_t>(weir::MillisecondsLeft(current, now)) : 0;
  }

  Item current;  // It has not expired.
  uint64_t version = 0;
  Expiry now;
  bool erased = false;  // The key is deleted or has expired, but the store may not know yet.
};

bool ConditionHolds(const Operation& op, const Facts& facts);

// The operation must be valid, not of a program, and in the schema's spelling.
Decision Decide(const Operation& op, Facts facts, const Schema& schema);

}  // namespace weir
