#include "server/cache/replay.h"

#include <algorithm>

#include "base/status.h"

namespace weir {
namespace {

constexpr Duration kRoomPoll = std::chrono::milliseconds(2);
constexpr size_t kLookahead = 8;
// A wall clock that was far off must not make an age that overflows.
constexpr Duration kMaxAge = std::chrono::hours(24 * 365 * 10);

}  // namespace

Replay::Replay(const Runtime& runtime, ShardSet& shards, const StoreStates& stores,
               journal::Recovery& recovery)
    : runtime_(runtime),
      shards_(shards),
      stores_(stores),
      recovery_(recovery),
      unrestored_(shards.size()) {
  uint64_t writes = 0;
  for (const auto& [name, store] : recovery.stores()) writes += store.writes;
  const uint64_t fitting =
      shards.budget().size() / (EntryTable::kBytesPerSlot + DirtyIndex::kBytesEach);
  for (size_t i = 0; i < shards.size(); ++i) {
    shards.Lock(i)->entries().table().Reserve(std::min(writes, fitting) / shards.size());
  }
}

void Replay::Run(Callback<absl::Status> done) {
  done_ = std::move(done);
  awaits_read_ = true;
  Read();
}

void Replay::Read() {
  auto keep = [this](Writes writes) {
    read_ = std::move(writes);
    if (std::exchange(awaits_read_, false)) Continue();
  };
  runtime_.disk.Post(
      [this, keep = On<Writes>(runtime_.control, keep)]() mutable { keep(recovery_.Next()); });
}

void Replay::Continue() {
  while (!stores_.front().closed()) {
    const StoreState* waiting = nullptr;
    for (size_t shard = 0; shard < shards_.size(); ++shard) {
      if (const StoreState* store = Restore(shard)) waiting = store;
    }
    if (waiting != nullptr) {
      if (waiting->health.claim_lost()) return done_(waiting->Refusal());
      if (waiting->failing() && !std::exchange(told_of_wait_, true)) {
        runtime_.log.Warning(
            fmt::format("start-up waits for store \"{}\", whose unstored writes do not fit in "
                        "memory; mend the store, or raise memory.size",
                        waiting->options.name));
      }
      return runtime_.control.PostAfter(kRoomPoll, [this] { Continue(); });
    }
    awaits_read_ = !read_;
    if (awaits_read_) return;
    Writes writes = *std::exchange(read_, std::nullopt);
    if (!writes.ok() || writes->empty()) return done_(writes.status());
    Read();
    for (journal::RecoveredWrite& write : *writes) {
      const auto store = std::ranges::find(
          stores_, write.store,
          [](const StoreState& each) -> std::string_view { return each.options.name; });
      const Key key = shards_.placement().KeyOf(store->id, write.item.key());
      unrestored_[shards_.placement().ShardOf(key)].push_back({key, std::move(write)});
    }
  }
}

const StoreState* Replay::Restore(size_t index) {
  std::deque<Unrestored>& queue = unrestored_[index];
  if (queue.empty()) return nullptr;
  const Time now = runtime_.Now();
  const WallTime wall = runtime_.clock.WallNow();
  const ShardSet::Locked shard = shards_.Lock(index);
  for (; !queue.empty(); queue.pop_front(), ++restored_) {
    if (queue.size() > kLookahead) shard->entries().table().PrefetchBucket(queue[kLookahead].key);
    auto& [key, write] = queue.front();
    const StoreState& store = stores_[key.store];
    if (!write.rejection && !shards_.budget().HasRoomFor(store.id, store.trouble())) return &store;
    DurableWrite durable{
        .item = std::move(write.item),
        .sequence = write.sequence,
        .segment = write.segment,
        .since = now - (wall - std::clamp(write.dirty_since, wall - kMaxAge, wall))};
    if (write.rejection) {
      shard->entries().RestoreRejected(key, std::move(durable), *std::move(write.rejection));
    } else {
      shard->entries().Apply(key, std::move(durable));
    }
  }
  return nullptr;
}

}  // namespace weir
