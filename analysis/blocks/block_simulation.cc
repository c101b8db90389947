#include "analysis/blocks/block_simulation.h"

#include "policies/block_split.h"

namespace weir {

BlockSimulation::BlockSimulation(const Workload& workload, std::string_view policy,
                                 const CacheModel& model, const BlockModel& blocks, uint64_t seed)
    : model_(model),
      item_bytes_(workload.summary().footprint / workload.summary().keys),
      map_(workload.places(), blocks.size),
      cache_(MakeCache(policy, blocks, seed)),
      dirty_since_(workload.summary().keys, kNever) {}

// Each write that finds its item clean leads to one writeback, whenever that comes.
void BlockSimulation::Apply(std::span<const TraceEvent> events) {
  for (const TraceEvent& event : events) {
    Duration& since = dirty_since_[event.key];
    if (!Serve(event) || event.time - since >= model_.max_dirty_age) since = kNever;
    if (event.write && since == kNever) {
      since = event.time;
      ++writebacks_;
    }
  }
}

StoreBill BlockSimulation::Finish() const {
  const SplitTerms terms = Terms();
  return {.loads = item_loads_ + block_loads_,
          .writebacks = writebacks_,
          .cost = static_cast<double>(item_loads_) * terms.item_load_cost +
                  static_cast<double>(block_loads_) * terms.block_load_cost +
                  static_cast<double>(writebacks_) * terms.writeback_cost};
}

SplitTerms BlockSimulation::Terms() const {
  return {.memory = BlockSplit::MemoryFor(model_.capacity),
          .item_load_cost = model_.read.Of(item_bytes_),
          .block_load_cost = model_.read.Of(item_bytes_ * map_.block_size()),
          .writeback_cost = model_.write.Of(item_bytes_)};
}

std::unique_ptr<BlockCache> BlockSimulation::MakeCache(std::string_view policy,
                                                       const BlockModel& blocks,
                                                       uint64_t seed) const {
  const uint64_t items = capacity_in_items();
  if (policy == "gcm") return MakeGcm(items, seed);
  if (policy != "iblp") return MakeIblp(items, blocks.size, policy == "item-cache" ? 0 : 1);
  if (blocks.share) return MakeIblp(items, blocks.size, *blocks.share);
  return MakeAdaptiveIblp(items, blocks.size, Terms());
}

bool BlockSimulation::Serve(const TraceEvent& event) {
  const LayerAccess access = map_.AccessTo(event.key);
  if (!model_.MissLoads(event)) return cache_->Write(access);
  const BlockCache::Outcome outcome = cache_->Read(access);
  item_loads_ += outcome == BlockCache::Outcome::kItemLoad ? 1 : 0;
  block_loads_ += outcome == BlockCache::Outcome::kBlockLoad ? 1 : 0;
  return outcome == BlockCache::Outcome::kItemHit;
}

}  // namespace weir
