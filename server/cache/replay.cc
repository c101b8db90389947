#include "server/cache/replay.h"

#include <algorithm>

namespace weir {
namespace {

constexpr Duration kRoomPoll = std::chrono::milliseconds(2);
constexpr size_t kLookahead = 8;
// A wall clock that was far off must not make an age that overflows.
constexpr Duration kMaxAge = std::chrono::hours(24 * 365 * 10);

}  // namespace

Replay::Replay(Context& context, const ShardSet& shards, journal::Recovery& recovery)
    : context_(context), shards_(shards), recovery_(recovery) {
  uint64_t writes = 0;
  for (const auto& [name, store] : recovery.stores()) writes += store.writes;
  const uint64_t fitting =
      context.budget.size() / (EntryTable::kBytesPerSlot + DirtySet::kBytesEach);
  for (size_t i = 0; i < shards.size(); ++i) {
    shards.Lock(i).residents().table().Reserve(std::min(writes, fitting) / shards.size());
  }
}

void Replay::Run(Callback<absl::Status> done) {
  if (context_.phase == Phase::kClosed) return;
  while (!unrestored_.empty() && Restore(unrestored_.front())) {
    unrestored_.pop_front();
    if (unrestored_.size() > kLookahead) Expect(unrestored_[kLookahead]);
  }
  if (unrestored_.empty()) return ReadMore(std::move(done));
  const StoreHealth& health = context_.FindStore(unrestored_.front().store)->health;
  if (health.claim_lost()) return done(health.Trouble(StoreHealth::Call::kWrite));
  context_.runtime.control.PostAfter(
      kRoomPoll, [this, done = std::move(done)]() mutable { Run(std::move(done)); });
}

void Replay::ReadMore(Callback<absl::Status> done) {
  using Writes = absl::StatusOr<std::vector<journal::RecoveredWrite>>;
  auto restore = [this, done = std::move(done)](Writes writes) mutable {
    if (!writes.ok()) return done(writes.status());
    std::move(writes->begin(), writes->end(), std::back_inserter(unrestored_));
    if (!unrestored_.empty()) return Run(std::move(done));
    RestoreAnswers();
    done(absl::OkStatus());
  };
  context_.runtime.disk.Post(
      [this, restore = On<Writes>(context_.runtime.control, std::move(restore))]() mutable {
        restore(recovery_.Next());
      });
}

// In a large cache, probing the index would else wait for memory at every key.
void Replay::Expect(const journal::RecoveredWrite& write) const {
  const Key key = context_.placement.KeyOf(context_.FindStore(write.store)->id, write.item.key());
  shards_.Lock(key).residents().table().ExpectBucket(key);
}

// False if it has to wait for room.
bool Replay::Restore(journal::RecoveredWrite& write) {
  const StoreState& store = *context_.FindStore(write.store);
  if (!write.rejection && !context_.budget.HasRoomFor(store.id, store.trouble())) return false;
  const WallTime now = context_.runtime.clock.WallNow();
  const Duration age = now - std::clamp(write.dirty_since, now - kMaxAge, now);
  const DurableWrite durable{.item = write.item,
                             .sequence = write.sequence,
                             .segment = write.segment,
                             .since = context_.Now() - age};
  const Key key = context_.placement.KeyOf(store.id, write.item.key());
  if (write.rejection) {
    shards_.Lock(key).dirty().RestoreRejected(key, durable, *std::move(write.rejection));
  } else {
    shards_.Lock(key).dirty().Apply(key, durable);
  }
  ++restored_;
  return true;
}

void Replay::RestoreAnswers() {
  for (const auto& [sequence, recovered] : recovery_.answers()) {
    context_.request_ids.Remember(recovered.answer,
                                  context_.journal.keeps_writes() ? recovered.segment : 0);
  }
}

}  // namespace weir
