#pragma once

#include <bit>
#include <cstdint>
#include <list>
#include <vector>

#include "absl/container/btree_set.h"
#include "base/stats.h"
#include "policies/eviction_policy.h"
#include "server/keyspace/key.h"

namespace weir {

// What only a dirty entry needs.
struct Dirty {
  enum class State : uint8_t {
    kIdle,
    kQueued,    // Due, for `reason`.
    kInFlight,  // The writer has taken one of its values.
    kFailed,    // Its writeback has failed, and the writer will take it again.
    kRejected,
  };

  uint64_t sequence = 0;               // Of the entry's value.
  uint64_t segment = 0;                // Where that is journalled; 0 if in none.
  Time since;                          // Of the oldest write that is not in the store.
  Time rewritten_since = kNoDeadline;  // In flight: of the first write after the one taken.
  Handle entry = 0;
  StoreId store = 0;
  State state = State::kIdle;
  WritebackReason reason = WritebackReason::kEviction;
  bool in_queue : 1 = false;  // It is in its store's queue, though it may have been taken by age.
  bool filed : 1 = false;     // The journal may have a file that holds the value as rejected.
};

// One shard's dirty entries, in the orders in which they are looked for: by segment, for
// compaction, and by age, for write-back. A Dirty's `segment`, `since` and whether it is rejected
// are changed through this class alone. Not thread-safe.
class DirtySet {
 public:
  using Ref = std::list<Dirty>::iterator;
  // The memory for one: its list node, its place by age and in a queue.
  static constexpr int64_t kBytesEach = 88;
  static_assert(sizeof(Dirty) == 40);

  explicit DirtySet(size_t stores) : by_age_(stores) {}

  Ref Add(Handle entry, StoreId store, Time since);
  void Remove(Ref dirty);

  // `segment` is 0, or at least every segment given before.
  void SetSegment(Ref dirty, uint64_t segment);
  // Prefetches the neighbours that SetSegment() will write to.
  [[gnu::always_inline]] static void ExpectMove(Ref dirty) {
    __builtin_prefetch(std::bit_cast<const void*>(std::prev(dirty)));
    __builtin_prefetch(std::bit_cast<const void*>(std::next(dirty)));
  }
  void SetSince(Ref dirty, Time since);
  // A rejected entry has no age: it is due for nothing until it is revived.
  void Reject(Ref dirty);
  void Revive(Ref dirty, Time since);

  // Oldest first.
  const std::list<Dirty>& journalled() const { return journalled_; }
  const absl::btree_set<std::pair<Time, Handle>>& by_age(StoreId store) const {
    return by_age_[store];
  }

  // For tests: whether the orders are right, and hold `count` entries.
  bool IsConsistent(size_t count) const;

 private:
  std::list<Dirty>& ListOf(Ref dirty) { return dirty->segment == 0 ? unjournalled_ : journalled_; }

  std::list<Dirty> journalled_;
  std::list<Dirty> unjournalled_;
  std::vector<absl::btree_set<std::pair<Time, Handle>>> by_age_;
};

}  // namespace weir
