#pragma once

#include <cstdint>
#include <memory>

#include "policies/two_layers.h"

// These are the caches of "Spatial Locality and Granularity Change in Caching". Capacities count
// items, and every item has a size of 1. Block n has the items from n times its size on.

namespace weir {

class BlockCache {
 public:
  // A hit is kItemHit only if the item has been held since it was last requested.
  using Outcome = TwoLayers::Outcome;

  virtual ~BlockCache() = default;

  virtual Outcome Read(const LayerAccess& access) = 0;
  // Loads nothing. Says whether Read() would have given kItemHit.
  virtual bool Write(const LayerAccess& access) = 0;
};

// In IBLP the block layer has the whole blocks that fit in `share` of the capacity, and the item
// layer has the rest. So 0 is an item cache, and 1 a block cache.
std::unique_ptr<BlockCache> MakeIblp(uint64_t capacity, uint64_t block_size, double share);

// The daemon's choice of a share depends on these.
struct SplitTerms {
  size_t memory = SIZE_MAX;  // Its shadows may take so much.
  double item_load_cost = 1;
  double block_load_cost = 1;
  double writeback_cost = 1;
};
// Makes an IBLP whose share the daemon's BlockSplit chooses.
std::unique_ptr<BlockCache> MakeAdaptiveIblp(uint64_t capacity, uint64_t block_size,
                                             const SplitTerms& terms);

// Granularity-Change Marking: a request marks its item, a miss also loads the rest of its block
// unmarked, and a random unmarked item is evicted. When all are marked, all marks are cleared.
std::unique_ptr<BlockCache> MakeGcm(uint64_t capacity, uint64_t seed);

}  // namespace weir
