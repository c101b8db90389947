#pragma once

#include "server/cache/tiers/block_layer.h"
#include "server/cache/tiers/flash_copies.h"

namespace weir {

// What all shards share of the tiers. Thread-safe.
struct SharedTiers {
  BlockShare blocks;
  std::optional<FlashTier> flash;
};

// One shard's clean copies outside its entries. Each change to a key is told to both tiers through
// these calls, which is what keeps every copy current. Not thread-safe.
class Tiers {
 public:
  Tiers(SharedTiers& shared, const Placement& placement, const StoreStates& stores,
        MemoryBudget& budget, const Clock& clock, uint64_t seed, FlashCopies::OnRead on_read)
      : blocks_(shared.blocks, placement, stores, budget, clock),
        flash_(shared.flash ? &*shared.flash : nullptr, placement, stores, budget, clock, seed,
               std::move(on_read)) {}

  // The key has a new value, or may have. Until the store has it, an entry hides its block's copy.
  void Changed(const Key& key) { flash_.Drop(key); }
  // The store has taken the item.
  void Stored(const Key& key, const Item& item) { blocks_.Stored(key, item); }
  // It is no longer known what the store has.
  void Forget(const Key& key) {
    flash_.Drop(key);
    blocks_.Forget(key);
  }
  // The entries do not keep this item, which the store had at `as_of`.
  void Offer(StoreId store, const Item& item, Time as_of) { flash_.Offer(store, item, as_of); }

  BlockLayer& blocks() { return blocks_; }
  const BlockLayer& blocks() const { return blocks_; }
  FlashCopies& flash() { return flash_; }

 private:
  BlockLayer blocks_;
  FlashCopies flash_;
};

}  // namespace weir
