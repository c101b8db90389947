#pragma once

#include <span>
#include <vector>

#include "analysis/simulator/model.h"
#include "policies/eviction_policy.h"
#include "policies/handle_lists.h"

namespace weir {

// This write-back cache has no values, and counts what its store would be asked to do.
//
// A miss evicts until the entry fits. An entry takes the size of its latest request, and one that
// is larger than the cache passes straight through.
class SimulatedCache {
 public:
  // `policy` must be empty, and outlive this. Events' keys must be below `keys`.
  SimulatedCache(const CacheModel& model, EvictionPolicy& policy, uint32_t keys);

  // Without `keep`, the entry is not in the cache after this request.
  void Apply(const TraceEvent& event, bool keep = true);
  void Apply(std::span<const TraceEvent> events);

  // Writes back what has reached the age limit by `now`, as Apply() does first.
  void AdvanceTo(Duration now) {
    if (model_.max_dirty_age != kNever) CleanOverdue(now);
  }
  // Removes the key's entry, if it has one, without a writeback.
  void Discard(uint32_t key);

  bool Holds(uint32_t key) const { return handles_[key] != kNoHandle; }
  bool IsDirty(uint32_t key) const { return Holds(key) && entries_[handles_[key]].dirty; }

  // Flushes all dirty entries.
  StoreBill Finish();

 private:
  struct CachedItem {
    uint64_t space = 0;
    double writeback_cost = 0;  // Its latest write sets it.
    Duration dirty_since{};
    double load_cost = 0;
    uint32_t key = 0;
    bool dirty = false;
  };

  void Hit(Handle handle, const TraceEvent& event, bool keep);
  void Miss(const TraceEvent& event, bool keep);
  void Update(Handle handle, const TraceEvent& event);
  EntryFacts FactsOf(Handle handle) const;
  Handle NewHandle();
  void EvictUntilFree(uint64_t space);
  void Drop(Handle handle);
  void CleanOverdue(Duration now);
  void WriteBack(Handle handle);
  void MarkClean(Handle handle);

  const CacheModel model_;
  EvictionPolicy& policy_;
  std::vector<Handle> handles_;      // The index is the key.
  std::vector<CachedItem> entries_;  // The index is the handle.
  std::vector<Handle> free_handles_;
  HandleLists links_;
  HandleList dirty_;  // It is in order of dirty_since.
  uint64_t used_ = 0;
  uint64_t loads_ = 0;
  uint64_t writebacks_ = 0;
  long double cost_ = 0;  // It is wide, so that a sum of many fractional prices rounds once.
};

}  // namespace weir
