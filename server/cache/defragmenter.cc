#include "server/cache/defragmenter.h"

#include <algorithm>

namespace weir {
namespace {

constexpr Duration kBetweenRounds = std::chrono::milliseconds(100);
// So many slots or items are dealt with in one holding of a lock.
constexpr size_t kDefragmentedAtOnce = 256;
// The allocator may waste `memory.size` divided by this.
constexpr int64_t kWasteDivisor = 8;

}  // namespace

void Defragmenter::BeginRound() {
  if (allocator_ != nullptr) waste_ = allocator_->Waste();
  lasting_waste_ = std::min(lasting_waste_, waste_);
  repacking_ = waste_ - lasting_waste_ > shards_.budget().size() / kWasteDivisor;
  Continue({});
}

void Defragmenter::Continue(Position at) {
  if (stopped_) return;
  for (; at.shard < shards_.size(); at = {.shard = at.shard + 1}) {
    if (Step(*shards_.Lock(at.shard), at)) return control_.Post([this, at] { Continue(at); });
  }
  if (repacking_) lasting_waste_ = std::min(waste_, allocator_->Waste());
  shards_.Review();
  control_.PostAfter(kBetweenRounds, [this] { BeginRound(); });
}

bool Defragmenter::Step(Shard& shard, Position& at) {
  bool more = shard.entries().Shrink(kDefragmentedAtOnce);
  if (more || !repacking_) return more;
  allocator_->Pack([&] {
    more = shard.entries().Repack(at.slot, kDefragmentedAtOnce) ||
           shard.tiers().blocks().Repack(at.block, kDefragmentedAtOnce);
  });
  return more;
}

}  // namespace weir
