#pragma once

#include <deque>
#include <optional>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "base/item.h"
#include "server/cache/dirty_set.h"
#include "server/cache/key.h"

namespace weir {

// A key's last durable value, or the fact that it has none.
struct Entry {
  enum class Place : uint8_t {
    kInPolicy,
    // Only a dirty entry can be in the other two. It stays readable, and goes once it is stored.
    kLeaving,  // Evicted. Its memory counts as about to be free.
    kHeld,     // Evicted while its store fails, or rejected. Its memory does not.
  };

  Time clean_since() const { return Time(std::chrono::milliseconds(clean_since_ms)); }
  void set_clean_since(Time time) {
    clean_since_ms = std::chrono::floor<std::chrono::milliseconds>(time).time_since_epoch().count();
  }
  bool rejected() const { return is_dirty && dirty->state == Dirty::State::kRejected; }

  Item item;                        // Null in a free slot.
  DirtySet::Ref dirty;              // Only if `is_dirty`.
  int64_t clean_since_ms : 47 = 0;  // When the store was last known to agree.
  bool is_dirty : 1 = false;
  StoreId store = 0;
  Place place = Place::kInPolicy;
};
static_assert(sizeof(Entry) == 24);

// One shard's entries, by handle and by key. Not thread-safe.
class EntryTable {
 public:
  // The memory for each slot ever used: the entry, the index at its emptiest, and the free list.
  static constexpr int64_t kBytesPerSlot = sizeof(Entry) + 12 + sizeof(Handle);

  explicit EntryTable(const Placement& placement)
      : placement_(placement), index_(0, Hash{this}, Equal{this}) {}
  EntryTable(const EntryTable&) = delete;
  EntryTable& operator=(const EntryTable&) = delete;

  // References stay valid, and a slot that has been freed can still be looked at.
  Entry& operator[](Handle handle) { return slots_[handle]; }
  const Entry& operator[](Handle handle) const { return slots_[handle]; }
  Key KeyOf(Handle handle) const {
    return placement_.KeyOf(slots_[handle].store, slots_[handle].item.key());
  }

  std::optional<Handle> Find(const Key& key) const {
    const auto found = index_.find(key);
    return found == index_.end() ? std::nullopt : std::optional(*found);
  }

  // Starts to bring what Find() will read into the processor's cache.
  void ExpectFind(const Key& key) const { index_.prefetch(key); }
  // Growing the index reads every key again.
  void Reserve(size_t entries) { index_.reserve(entries); }

  // The key must have no entry.
  Handle Add(StoreId store, Item item) {
    if (free_.empty()) {
      free_.push_back(slots());
      slots_.emplace_back();
    }
    const Handle handle = free_.back();
    free_.pop_back();
    slots_[handle] = {.item = std::move(item), .store = store};
    index_.insert(handle);
    return handle;
  }

  void Remove(Handle handle) {
    index_.erase(handle);
    slots_[handle] = {};
    free_.push_back(handle);
  }

  size_t size() const { return index_.size(); }
  Handle slots() const { return static_cast<Handle>(slots_.size()); }
  size_t free_slots() const { return free_.size(); }

 private:
  // The index holds handles alone, and looks into the slots for their keys.
  struct Hash {
    using is_transparent = void;  // NOLINT(readability-identifier-naming)
    size_t operator()(const Key& key) const { return key.hash; }
    size_t operator()(Handle handle) const {
      const Entry& entry = (*table)[handle];
      return table->placement_.HashOf(entry.store, entry.item.key());
    }
    const EntryTable* table;
  };
  struct Equal {
    using is_transparent = void;  // NOLINT(readability-identifier-naming)
    bool operator()(Handle a, Handle b) const { return a == b; }
    bool operator()(Handle handle, const Key& key) const {
      const Entry& entry = (*table)[handle];
      return entry.store == key.store && entry.item.key() == key.bytes;
    }
    const EntryTable* table;
  };

  const Placement& placement_;
  std::deque<Entry> slots_;
  std::vector<Handle> free_;
  absl::flat_hash_set<Handle, Hash, Equal> index_;
};

}  // namespace weir
