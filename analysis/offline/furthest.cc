#include <set>

#include "analysis/offline/algorithms.h"
#include "analysis/simulator/simulated_cache.h"
#include "policies/rank_tree.h"

namespace weir {
namespace {

class FurthestPolicy final : public EvictionPolicy {
 public:
  // Call it before each request, with the position of its key's next one.
  void Foresee(uint32_t next) { level_ = Future::kNoPosition - next; }

  void Insert(Handle handle, const EntryFacts& /*facts*/, bool /*dirty*/) override {
    ranks_.Push(handle, level_);
  }
  void Read(Handle handle, const EntryFacts& /*facts*/) override { ranks_.Touch(handle, level_); }
  void Write(Handle handle, const EntryFacts& facts) override { Read(handle, facts); }
  void Cleaned(Handle /*handle*/, const EntryFacts& /*facts*/) override {}
  void Remove(Handle handle) override { ranks_.Erase(handle); }
  std::optional<Handle> NextVictim() override {
    return ranks_.size() > 0 ? std::optional(ranks_.Top()) : std::nullopt;
  }
  std::optional<Handle> Evict() override {
    const std::optional<Handle> victim = NextVictim();
    if (victim) Remove(*victim);
    return victim;
  }
  size_t BytesPerHandle() const override { return RankTree::kBytesPerHandle; }
  absl::Status Audit(size_t entries) const override { return ranks_.Audit(entries, 0); }

 private:
  RankTree ranks_;
  double level_ = 0;
};

// Takes every interval, and whenever they overfill the cache gives up the one that ends last. With
// equal sizes, no schedule keeps more of them. `intervals` are in order of their starts.
Schedule KeepSoonest(const Future& future, const std::vector<Interval>& intervals,
                     uint64_t capacity) {
  const auto ends_first = [](const Interval* a, const Interval* b) { return a->to < b->to; };
  std::set<const Interval*, decltype(ends_first)> open;
  uint64_t used = 0;
  Schedule schedule(future.events.size());
  for (const Interval& interval : intervals) {
    while (!open.empty() && (*open.begin())->to <= interval.from) {
      const Interval& ended = *open.extract(open.begin()).value();
      used -= ended.space;
      Keep(future, ended, schedule);
    }
    open.insert(&interval);
    used += interval.space;
    while (used > capacity) used -= open.extract(std::prev(open.end())).value()->space;
  }
  for (const Interval* interval : open) Keep(future, *interval, schedule);
  return schedule;
}

}  // namespace

StoreBill FurthestInFuture(const Future& future, const CacheModel& model) {
  FurthestPolicy policy;
  SimulatedCache cache(model, policy, future.keys);
  for (size_t at = 0; at < future.events.size(); ++at) {
    policy.Foresee(future.next[at]);
    cache.Apply(future.events[at]);
  }
  return cache.Finish();
}

StoreBill TwoApproximation(const Future& future, const CacheModel& model) {
  const auto best_of = [&](const std::vector<Interval>& intervals) {
    return ReplaySchedule(future, model, KeepSoonest(future, intervals, model.capacity));
  };
  const StoreBill by_loads = best_of(LoadIntervals(future, model));
  const StoreBill by_writebacks = best_of(WritebackIntervals(future, model));
  return by_loads.cost <= by_writebacks.cost ? by_loads : by_writebacks;
}

}  // namespace weir
