#pragma once

#include <span>
#include <vector>

#include "analysis/simulator/model.h"
#include "policies/eviction_policy.h"
#include "policies/handle_lists.h"

namespace weir {

// A write-back cache without values, which counts what its store would be asked to do.
//
// A miss evicts until the entry fits. An entry takes the size of its latest request, and one that
// is larger than the cache passes straight through.
class SimulatedCache {
 public:
  // `policy` must be empty, and outlive this. Events' keys must be below `keys`.
  SimulatedCache(const CacheModel& model, EvictionPolicy& policy, uint32_t keys);

  // Without `keep`, the entry is not in the cache after this request.
  void Apply(const Event& event, bool keep = true);
  void Apply(std::span<const Event> events);

  // Flushes all dirty entries.
  StoreBill Finish();

 private:
  struct CachedItem {
    uint64_t space = 0;
    double writeback_cost = 0;  // Of its latest write.
    Duration dirty_since{};
    double load_cost = 0;
    uint32_t key = 0;
    bool dirty = false;
  };

  void Hit(Handle handle, const Event& event, bool keep);
  void Miss(const Event& event, bool keep);
  void Update(Handle handle, const Event& event);
  EntryFacts FactsOf(Handle handle) const;
  Handle NewHandle();
  void EvictUntilFree(uint64_t space);
  void Drop(Handle handle);
  void CleanOverdue(Duration now);
  void WriteBack(Handle handle);

  const CacheModel model_;
  EvictionPolicy& policy_;
  std::vector<Handle> handles_;      // By key.
  std::vector<CachedItem> entries_;  // By handle.
  std::vector<Handle> free_handles_;
  HandleLists links_;
  HandleList dirty_;  // In order of dirty_since.
  uint64_t used_ = 0;
  uint64_t loads_ = 0;
  uint64_t writebacks_ = 0;
  long double cost_ = 0;  // Wide, so that a sum of many fractional prices rounds once.
};

}  // namespace weir
