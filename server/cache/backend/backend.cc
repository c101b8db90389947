#include "server/cache/backend/backend.h"

#include <algorithm>

namespace weir {
namespace {

constexpr Duration kDrainRetry = std::chrono::milliseconds(50);

}  // namespace

StoreLink::StoreLink(Context& context, const ShardSet& shards, StoreState& state, Store& store)
    : context_(context),
      shards_(shards),
      state_(state),
      store_(store),
      claim_(context, state, store),
      flusher_(context, shards, state),
      loader_(context, shards, state, store, claim_),
      writer_(context, shards, state, store, claim_, flusher_) {}

void StoreLink::Drain(WritebackReason reason, bool release, Callback<absl::Status> done) {
  if (context_.phase == Phase::kClosed) return;
  auto end_or_retry = [this, reason, release,
                       done = std::move(done)](const absl::Status& status) mutable {
    if (status.ok() || absl::IsFailedPrecondition(status)) return done(status);
    context_.runtime.control.PostAfter(kDrainRetry,
                                       [this, reason, release, done = std::move(done)]() mutable {
                                         Drain(reason, release, std::move(done));
                                       });
  };
  flusher_.Add({.reason = reason,
                .done = [this, reason, release,
                         next = std::move(end_or_retry)](const absl::Status& flushed) mutable {
                  if (!flushed.ok()) return next(flushed);
                  if (!writer_.Idle()) return next(absl::UnavailableError("a write is in flight"));
                  retired_ = retired_ || reason == WritebackReason::kShutdown;
                  release ? claim_.Release(std::move(next)) : next(flushed);
                }});
}

StoreStats StoreLink::CollectStats(Duration uptime) const {
  const StoreOptions& options = state_.options;
  const MutexLock lock(mutex_);
  const Store::Requests requests = store_.CountRequests();
  const Prices prices = state_.tuning.prices();
  claim_read_cost_ += prices.OfReads(requests.claim_reads - priced_.claim_reads, 0);
  claim_write_cost_ += prices.OfWrites(requests.claim_writes - priced_.claim_writes, 0);
  priced_ = requests;
  StoreStats stats{.name = options.name,
                   .mode = std::string(NameOf(options.mode)),
                   .priced = state_.tuning.priced(),
                   .read_cost = claim_read_cost_,
                   .write_cost = claim_write_cost_,
                   .max_dirty_age = state_.tuning.max_dirty_age(),
                   .read_requests = requests.reads,
                   .write_requests = requests.writes};
  shards_.AddTo(stats, state_);
  state_.health.AddTo(stats);
  if (const uint64_t unreplayed = unreplayed_; unreplayed > 0) {
    stats.dirty_items = std::max(stats.dirty_items, unreplayed);
    stats.oldest_dirty_age = std::max(stats.oldest_dirty_age, uptime);
  }
  return stats;
}

}  // namespace weir
