#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "server/cache/memory/admission.h"
#include "server/cache/tiers/flash_tier.h"
#include "server/flash/index.h"

namespace weir {

// Which of one shard's keys have a copy in flash. Without a flash tier none ever has.
//
// A copy is never stale, because only a key's current, stored value is offered, and whatever
// changes that value or casts doubt on it calls Drop() under the same lock. A read is a load like
// any other: its result counts only while its token does.
//
// Not thread-safe.
class FlashCopies {
 public:
  struct Found {
    Item item;  // Null if the copy was damaged, overwritten, another key's, or too old.
    Time as_of;
  };
  // Is called on another thread, and must take the shard's lock.
  using OnRead = std::function<void(const Key& key, uint64_t token, const Found& found)>;

  FlashCopies(FlashTier* tier, const Placement& placement, const StoreStates& stores,
              MemoryBudget& budget, const Clock& clock, uint64_t seed, OnRead on_read);

  // A read has missed memory.
  void Request(const Key& key);
  bool Has(const Key& key) const { return Find(key).has_value(); }
  // Begins to read the key's copy. False if it has none, or the device is too far behind.
  bool Read(const Key& key, uint64_t token);

  // The store had the item at `as_of`, and no write has been applied to the key since.
  void Offer(StoreId store, const Item& item, Time as_of);
  void Drop(const Key& key);
  // Takes no more of the store's copies until as many calls of Resume().
  void Suspend(StoreId store) { ++suspended_[store]; }
  void Resume(StoreId store) { --suspended_[store]; }

  // Moves up to `count` of the oldest slots out of the index; empty once it has none.
  std::optional<std::string> SavePart(size_t count);
  void RestorePart(std::string_view part);
  // See flash::Index::RemoveSome().
  std::optional<uint32_t> DropSome(StoreId store, std::optional<uint32_t> from, size_t count) {
    return index_.RemoveSome(store, from, count);
  }

  // Frees the slots of what the ring has overwritten, and gives the number of copies.
  size_t CountItems();
  void AddTo(StoreStats& stats, StoreId store) const;
  int64_t memory() const { return memory_; }

 private:
  flash::Tag TagOf(StoreId store, uint64_t hash) const;
  std::optional<flash::Location> Find(const Key& key) const;
  Found Check(const Key& key, const std::optional<std::string>& payload) const;
  bool IsFresh(StoreId store, Time as_of) const;
  bool Admit(flash::Tag tag, size_t size);
  size_t MaxSlots() const;
  void Trim();

  const Placement& placement_;
  const StoreStates& stores_;
  MemoryBudget& budget_;
  const Clock& clock_;
  FlashTier* const tier_;  // Both are empty if there is no flash tier.
  std::optional<Admission> admission_;
  const OnRead on_read_;
  flash::Index index_;
  std::vector<int> suspended_;  // By store.
  int64_t memory_ = 0;
};

}  // namespace weir
