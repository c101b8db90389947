#pragma once

#include <atomic>
#include <deque>
#include <memory>
#include <vector>

#include "policies/eviction_policy.h"
#include "server/cache/context.h"
#include "server/cache/memory/entry_table.h"
#include "server/cache/tiers/flash_copies.h"

namespace weir {

// The entries of one shard, with their policy and their account in the memory budget. It decides
// what stays in memory; DirtyEntries decides what becomes of the dirty ones. Not thread-safe.
class Residents {
 public:
  // Accounts for whatever is done to one entry while it lives, its removal included.
  class Recount {
   public:
    Recount(Residents& residents, Handle handle);
    ~Recount();
    Recount(const Recount&) = delete;
    Recount& operator=(const Recount&) = delete;

   private:
    Residents& residents_;
    const Handle handle_;
    const StoreId store_;
    Usage change_;
  };

  Residents(Context& context, FlashCopies& flash, uint64_t seed);

  EntryTable& table() { return table_; }
  const EntryTable& table() const { return table_; }
  const Entry* Find(const Key& key) const;
  // Prefetches what reading or writing these entries will touch; see EntryTable::Expect().
  void Expect(std::span<const Key> keys, bool writes) const;

  // Tells the admission rule of a read: once, however often that is tried.
  void Request(const Key& key);
  // The admission's terms have changed.
  void RefitAdmission();
  // The key's value, counted as an access. Null if it has no entry, or one past `refresh_after`.
  Item Read(const Key& key, Time now);
  // Both cache what the store held at `as_of`, if there is room, and else offer it to flash. What
  // was only read must be admitted, too. The key must not be dirty.
  void KeepWritten(const Key& key, const Item& item, Time as_of);
  void KeepRead(const Key& key, const Item& item, Time as_of);
  // Drops the key's copy in flash, and its entry unless that is dirty.
  void DropClean(const Key& key);
  // Drops the clean entries in up to `count` slots from `first` on. False if there are none.
  bool DropClean(StoreId store, Handle first, Handle count);

  // Evicts up to `count` entries, for as long as the budget has no room for `incoming` bytes.
  void Evict(size_t count, int64_t incoming);
  // Thread-safe.
  int64_t evictable_items() const { return evictable_items_.load(std::memory_order_relaxed); }

  // The rest is for DirtyEntries.

  // Makes room for a new dirty entry, and adds it outside the policy.
  Handle AddHeld(const Key& key, Item item);
  // Tells the policy of a write to a dirty entry, which it then holds if it can.
  void Written(Handle handle, uint64_t hash);
  // An entry that has left the policy goes; any other stays as a clean one.
  void Cleaned(Handle handle, uint64_t hash);
  void Hold(Handle handle);
  // Has a dirty entry written back soon, unless that is under way.
  void Enqueue(Handle handle, WritebackReason reason);
  // May name entries that are no longer queued.
  std::deque<Handle>& queue(StoreId store) { return queues_[store]; }

  const Usage& usage(StoreId store) const { return usage_[store]; }
  uint64_t evictions(StoreId store) const { return evictions_[store]; }
  const Admission& admission() const { return admission_; }
  int64_t overhead() const { return overhead_; }
  absl::Status Audit() const;

 private:
  Usage UsageOf(const Entry& entry) const;
  void Charge(StoreId store, const Usage& change);
  void ChargeOverhead();
  size_t SpareSlots() const;
  int64_t BytesPerSlot() const;
  EntryFacts FactsOf(const Entry& entry, uint64_t hash) const;
  void RemoveIfClean(const Key& key);
  bool HasRoomToKeep(const Item& item) const;
  bool Admit(const Key& key, const Item& item);
  void AddClean(const Key& key, const Item& item, Time as_of);
  Handle Add(const Key& key, Item item, Entry::Place place);
  void Remove(Handle handle);
  void Rejoin(Handle handle, uint64_t hash);
  void Leave(Handle handle);
  int64_t RoomForSlot() const;
  void MakeRoom(int64_t incoming, bool needs_slot);
  void EvictOne();

  Context& context_;
  FlashCopies& flash_;
  Admission admission_;
  const std::unique_ptr<EvictionPolicy> policy_;
  const size_t spare_slots_;
  EntryTable table_;
  std::vector<std::deque<Handle>> queues_;  // These three by store.
  std::vector<Usage> usage_;
  std::vector<uint64_t> evictions_;
  int64_t overhead_ = 0;
  std::atomic<int64_t> evictable_items_ = 0;
};

// What a dirty entry, or a write that will make one, takes beyond its slot.
inline int64_t DirtyBytesOf(const Item& item) {
  return static_cast<int64_t>(item.AllocatedBytes()) + DirtySet::kBytesEach;
}

}  // namespace weir
