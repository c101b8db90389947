#include "server/cache/tuner.h"

#include <algorithm>

namespace weir {
namespace {

constexpr Duration kShrinkPeriod = std::chrono::milliseconds(5);

}  // namespace

void Tuner::Apply(const CacheOptions& options, const std::vector<StoreOptions>& stores) {
  SharedTiers& tiers = shards_.tiers();
  for (const StoreOptions& changed : stores) {
    for (StoreState& store : stores_) {
      if (!MayRetune(store.options, changed)) continue;
      store.tuning.Set(changed);
      for (size_t i = 0; i < shards_.size(); ++i)
        shards_.Lock(i)->counters(store.id).Reprice(changed.prices);
      tiers.blocks.Reprice(store.id, changed.prices);
    }
  }
  tiers.blocks.Resize(options.memory);
  shards_.admission().Reconfigure(options.memory.admission,
                                  AdmissionTerms::SizesFor(options.memory));
  if (tiers.flash && options.flash)
    tiers.flash->Reconfigure(options.flash->admission, options.memory.size);
  for (size_t i = 0; i < shards_.size(); ++i) shards_.Lock(i)->entries().RefitAdmission();
  goal_ = options.memory;
  if (!shrinking_) ApproachSize();
}

// A limit that fell at once would hold up writes until eviction had caught up, and might refuse
// them. So it falls by less than the room that is kept for writes, each time that it has.
void Tuner::ApproachSize() {
  MemoryBudget& budget = shards_.budget();
  const auto goal = static_cast<int64_t>(goal_.size);
  const int64_t needed = std::min(budget.size(), budget.memory() + budget.memory() / 200);
  MemoryOptions step = goal_;
  step.size = std::max(goal, needed);
  const int64_t dirty = std::min(budget.max_dirty(), budget.dirty() + budget.dirty() / 200);
  step.max_dirty =
      std::max<uint64_t>(goal_.max_dirty < goal_.size ? goal_.max_dirty : UINT64_MAX, dirty);
  budget.Resize(step);
  shards_.Review();
  shrinking_ =
      step.size > goal_.size || (step.max_dirty > goal_.max_dirty && goal_.max_dirty < goal_.size);
  if (!shrinking_ || stores_.front().closed()) return;
  control_.PostAfter(kShrinkPeriod, [this] { ApproachSize(); });
}

}  // namespace weir
