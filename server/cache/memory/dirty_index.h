#pragma once

#include <deque>
#include <vector>

#include "absl/container/btree_set.h"
#include "base/stats.h"
#include "policies/eviction_policy.h"
#include "server/keyspace/key.h"

namespace weir {

inline constexpr uint64_t kNoSegmentNeeded = UINT64_MAX;

// What only a dirty entry needs. shard/entries.h has the diagram of its states.
struct Dirty {
  enum class State : uint8_t { kIdle, kQueued, kInFlight, kFailed, kRejected };

  uint64_t sequence = 0;  // This is the number of the entry's value.
  Time since;             // The oldest write that is not in the store was made at this time.
  // While a value is in flight, the first write after it was made at this time.
  Time rewritten_since = kNoDeadline;
  uint64_t segment : 40 = 0;  // The value is journalled there, or nowhere if this is 0.
  State state : 8 = State::kIdle;
  WritebackReason reason : 8 = WritebackReason::kEviction;  // It says why the entry is due.
  bool in_queue : 1 = false;  // It is in its store's queue, though it may have been taken by age.
  bool filed : 1 = false;     // The journal may have a file that holds the value as rejected.
  // The store had no value when the entry became dirty, and has been sent none since.
  bool store_lacks : 1 = false;
};
static_assert(sizeof(Dirty) == 32);

// One shard's dirty entries, in the orders in which they are looked for: by age, for write-back,
// and by segment, for compaction. A Dirty's `since`, `state` and `segment` are changed through this
// class alone. Not thread-safe.
class DirtyIndex {
 public:
  using Ages = absl::btree_set<std::pair<Time, Handle>>;

  // The entries whose values were put in one segment. Most may have moved on since: an overwrite
  // only lowers the count, and so touches no other entry.
  struct Segment {
    size_t live = 0;
    std::vector<Handle> entries;
    size_t cursor = 0;  // Compaction goes on from here.
  };

  // This is the memory for one entry: its Dirty, and its places by age, by segment and in a queue.
  static constexpr int64_t kBytesEach = 88;

  explicit DirtyIndex(size_t stores) : stores_(stores) {}

  void Add(Handle entry, StoreId store, const Dirty& dirty);
  void Remove(Handle entry, StoreId store, Dirty& dirty);
  void Change(Handle entry, StoreId store, Dirty& dirty, Dirty::State state, Time since);
  // `segment` is 0, or at least every segment given before.
  void Move(Handle entry, Dirty& dirty, uint64_t segment);
  // The entry has a new handle.
  void Rename(Handle from, Handle to, StoreId store, const Dirty& dirty);

  // Gives the entries that have neither failed nor been rejected, oldest first.
  const Ages& by_age(StoreId store) const { return stores_[store].sound; }
  // Rejected entries have no age. It is kNoDeadline if there is no other.
  Time OldestSince(StoreId store) const;

  uint64_t OldestSegment() const { return segments_.empty() ? kNoSegmentNeeded : first_segment_; }
  // Some segment must be needed.
  Segment& oldest_segment() { return segments_.front(); }

  // For tests: these count the entries that have an age, and those that are in a segment.
  size_t CountAged() const;
  size_t CountJournalled() const;
  bool Lists(Handle entry, StoreId store, const Dirty& dirty) const;

 private:
  struct OfStore {
    Ages sound;
    Ages failed;
  };

  // It is null for a state that has no age.
  Ages* AgesOf(StoreId store, Dirty::State state);

  std::vector<OfStore> stores_;
  uint64_t first_segment_ = 0;
  std::deque<Segment> segments_;  // The first of these has a live entry.
};

}  // namespace weir
