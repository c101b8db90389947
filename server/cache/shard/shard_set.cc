#include "server/cache/shard/shard_set.h"

#include <algorithm>

#include "base/status.h"

namespace weir {
namespace {

// How much is done under one holding of a lock.
constexpr size_t kEvictionsAtOnce = 16;
constexpr Handle kSlotsAtOnce = 4096;
// How much is done before other tasks get the control executor.
constexpr int kEvictionRounds = 256;

}  // namespace

ShardSet::ShardSet(Context& context) : context_(context) {
  for (size_t i = 0; i < context.options.memory.shards; ++i) {
    shards_.push_back(std::make_unique<Shard>(context, context.runtime.seed + i));
  }
  context.wake_shards.Connect([this] { Rebalance(); });
}

// Blocks keep their share against entries, unless no entry can go.
void ShardSet::MakeRoom(int64_t block_bytes) const {
  for (int round = 0; round < kEvictionRounds; ++round) {
    if (context_.prefetch.ExcessBytes() + block_bytes > 0 && EvictOldestBlock()) continue;
    if (!context_.budget.Overfull(block_bytes)) return;
    const size_t count = std::min<size_t>(kEvictionsAtOnce, round + 1);
    if (!EvictFromFullest(count, block_bytes) && !EvictOldestBlock()) return;
  }
  context_.wake_shards.Raise();
}

bool ShardSet::EvictOldestBlock() const {
  Shard& oldest = **std::min_element(shards_.begin(), shards_.end(), [](auto& a, auto& b) {
    return a->oldest_block_use() < b->oldest_block_use();
  });
  if (oldest.oldest_block_use() == kNoDeadline) return false;
  oldest.Lock().blocks().EvictOldest();
  return true;
}

bool ShardSet::EvictFromFullest(size_t count, int64_t incoming) const {
  Shard& fullest = **std::max_element(shards_.begin(), shards_.end(), [](auto& a, auto& b) {
    return a->evictable_items() < b->evictable_items();
  });
  if (fullest.evictable_items() == 0) return false;
  fullest.Lock().residents().Evict(count, incoming);
  return true;
}

// Evicts what the shards that grew have left to the others, then wakes those who wait for room.
void ShardSet::Rebalance() {
  MakeRoom();
  ++first_to_wake_;
  for (size_t i = 0; i < size() && context_.stalled_keys > 0; ++i) {
    const Shard::Locked shard = Lock((first_to_wake_ + i) % size());
    for (const StoreState& store : context_.stores) {
      shard.sequencer().RetryStalled(store.id, /*each=*/false);
    }
  }
}

void ShardSet::ReviewStalled(StoreId store) const {
  // A policy's history may have grown since room was last made, or the blocks' share shrunk.
  if (context_.budget.Overfull() || context_.prefetch.ExcessBytes() > 0)
    context_.wake_shards.Raise();
  for (size_t i = 0; i < size() && context_.stalled_keys > 0; ++i) {
    Lock(i).sequencer().RetryStalled(store, /*each=*/true);
  }
}

void ShardSet::Invalidate(StoreId store) const {
  for (const auto& shard : shards_) {
    BlockLayer::Blocks forgotten;
    {
      const Shard::Locked locked = shard->Lock();
      locked.sequencer().CancelLoads(store);
      locked.flash().Suspend(store);  // An entry may be evicted before its turn comes.
      forgotten = locked.blocks().Forget(store);
    }
    Handle first = 0;
    while (shard->Lock().residents().DropClean(store, first, kSlotsAtOnce)) first += kSlotsAtOnce;
    shard->Lock().flash().Resume(store);
  }
}

void ShardSet::Close() const {
  for (const auto& shard : shards_) shard->Lock().sequencer().Close();
}

Usage ShardSet::UsageOf(StoreId store) const {
  Usage usage;
  for (const auto& shard : shards_) usage += shard->Lock().residents().usage(store);
  return usage;
}

Time ShardSet::OldestDirtySince(StoreId store) const {
  Time oldest = kNoDeadline;
  for (const auto& shard : shards_) {
    oldest = std::min(oldest, shard->Lock().dirty().OldestSince(store));
  }
  return oldest;
}

uint64_t ShardSet::OldestSegment() const {
  uint64_t oldest = kNoSegmentNeeded;
  for (const auto& shard : shards_)
    oldest = std::min(oldest, shard->Lock().dirty().OldestSegment());
  return oldest;
}

uint64_t ShardSet::CountFlashItems() const {
  uint64_t items = 0;
  for (const auto& shard : shards_) items += shard->Lock().flash().CountItems();
  return items;
}

void ShardSet::AddTo(StoreStats& stats, const StoreState& store) const {
  for (size_t i = 0; i < size(); ++i) {
    const Shard::Locked shard = Lock(i);
    shard.counters(store.id).AddTo(stats);
    shard.residents().admission().AddTo(stats.memory_admission, store.id);
    shard.flash().AddTo(stats, store.id);
    const Usage& usage = shard.residents().usage(store.id);
    stats.items += usage.items;
    stats.dirty_items += usage.dirty_items + usage.rejected_items;
    stats.dirty_bytes += usage.dirty + usage.rejected;
    stats.rejected_items += usage.rejected_items;
    stats.evictions += shard.residents().evictions(store.id);
  }
  stats.prefetching = context_.prefetch.Pays(store.id);
  const Time oldest = OldestDirtySince(store.id);
  if (oldest != kNoDeadline) stats.oldest_dirty_age = context_.Now() - oldest;
}

absl::Status ShardSet::Audit() const {
  std::vector<Usage> usage(context_.stores.size());
  int64_t blocks = 0;
  int64_t overhead =
      context_.prefetch.overhead() + (context_.flash ? context_.flash->overhead() : 0);
  for (size_t i = 0; i < size(); ++i) {
    const Shard::Locked shard = Lock(i);
    WEIR_RETURN_IF_ERROR(shard.residents().Audit());
    WEIR_RETURN_IF_ERROR(shard.blocks().Audit());
    blocks += shard.blocks().memory();
    WEIR_RETURN_IF_ERROR(shard.dirty().Audit());
    for (const StoreState& store : context_.stores) {
      usage[store.id] += shard.residents().usage(store.id);
    }
    shard.sequencer().AddPendingUsage(usage);
    overhead += shard.residents().overhead() + shard.flash().memory();
  }
  if (context_.budget.Matches(usage, blocks, overhead)) return absl::OkStatus();
  return absl::InternalError("the memory budget differs from the sum of the shards");
}

}  // namespace weir
