#pragma once

#include <memory>
#include <span>

#include "server/cache/shard/shard_set.h"

namespace weir {

// Starts a call's operations, shard by shard: those of one shard share a holding of its lock, and
// one wait for memory. They keep their order, and so does each key. `stores` is by operation.
// Those of a store that has no bit in `open_stores` fail.
void Dispatch(const Context& context, const ShardSet& shards, const std::shared_ptr<Call>& call,
              std::span<const StoreId> stores, uint64_t open_stores);

}  // namespace weir
