#include "server/cache/replay.h"

#include <algorithm>

namespace weir {
namespace {

constexpr Duration kRoomPoll = std::chrono::milliseconds(2);
// A wall clock that was far off must not make an age that overflows.
constexpr Duration kMaxAge = std::chrono::hours(24 * 365 * 10);

}  // namespace

Replay::Replay(Context& context, const ShardSet& shards, journal::Recovery& recovery)
    : context_(context), shards_(shards), recovery_(recovery) {}

void Replay::Run(Callback<absl::Status> done) {
  if (context_.phase == Phase::kClosed) return;
  while (!unrestored_.empty() && Restore(unrestored_.front())) unrestored_.pop_front();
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

// False if it has to wait for room.
bool Replay::Restore(journal::RecoveredWrite& write) {
  const StoreState& store = *context_.FindStore(write.store);
  if (!write.rejection && !context_.budget.HasRoomFor(store.id, store.failing())) return false;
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
