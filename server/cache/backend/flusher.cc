#include "server/cache/backend/flusher.h"

#include <algorithm>

#include "base/status.h"
#include "base/text.h"
#include "base/units.h"

namespace weir {

Flusher::Flusher(Context& context, const ShardSet& shards, StoreState& state)
    : context_(context), shards_(shards), state_(state) {}

void Flusher::Add(FlushRequest request) {
  if (waiters_.size() == kMaxWaiting) {
    return request.done(Unavailable("store \"{}\" has {} flushes waiting, the limit",
                                    state_.options.name, kMaxWaiting));
  }
  const bool all = request.keys.empty();
  Waiter waiter{.request = std::move(request), .all = all, .started = context_.Now()};
  if (const int64_t count = all ? shards_.UsageOf(state_.id).rejected_items : 0; count > 0) {
    waiter.rejection = FailedPrecondition("store \"{}\" has rejected {}; see `weir rejected list`",
                                          state_.options.name, Counted(count, "record"));
  }
  if (TryToAnswer(waiter)) return;
  waiters_.push_back(std::move(waiter));
  state_.wake_writer.Raise();
}

void Flusher::Review() {
  barrier_.reset();
  awaits_failed_key_ = false;
  // An answer may add a flush.
  std::list<Waiter> reviewed = std::exchange(waiters_, {});
  reviewed.remove_if([this](Waiter& waiter) { return TryToAnswer(waiter); });
  waiters_.splice(waiters_.begin(), reviewed);
}

bool Flusher::Waiter::Covers(const DirtyValue& value) const {
  return value.since <= started &&
         (all || std::ranges::find(request.keys, value.item.key()) != request.keys.end());
}

void Flusher::NoteRejection(const DirtyValue& value, std::string_view reason) {
  for (Waiter& waiter : waiters_) {
    if (waiter.rejection.ok() && waiter.Covers(value)) {
      waiter.rejection = RejectionOf(value.item.key(), reason);
    }
  }
}

void Flusher::NoteFailure(const DirtyValue& value, Time since, std::string_view reason) {
  const Time now = context_.Now();
  for (Waiter& waiter : waiters_) {
    const Time limit = After(std::max(since, waiter.started), context_.options.limits.write_wait);
    if (now >= limit && waiter.failure.ok() && waiter.Covers(value)) {
      waiter.failure = Unavailable("store \"{}\" keeps failing to write {}: {}",
                                   state_.options.name, Quote(value.item.key()), reason);
    }
  }
}

absl::Status Flusher::RejectionOf(std::string_view key, std::string_view reason) const {
  return FailedPrecondition("store \"{}\" has rejected {}: {}; see `weir rejected list`",
                            state_.options.name, Quote(key), reason);
}

bool Flusher::TryToAnswer(Waiter& waiter) {
  const bool closed = context_.phase == Phase::kClosed || state_.health.claim_lost();
  if (!closed &&
      (waiter.all ? shards_.OldestDirtySince(state_.id) > waiter.started : SettleKeys(waiter))) {
    // Else a crash could replay the writes over what the caller goes on to do in the store.
    context_.journal.Sync(On<absl::Status>(
        context_.runtime.control,
        [rejection = waiter.rejection, done = std::move(waiter.request.done)](
            const absl::Status& synced) mutable { done(synced.ok() ? rejection : synced); }));
    return true;
  }
  if (const absl::Status status = WhyGiveUp(waiter); !status.ok()) {
    waiter.request.done(status);
    return true;
  }
  if (waiter.all && (!barrier_ || barrier_->time <= waiter.started)) {
    barrier_ = {.time = waiter.started, .reason = waiter.request.reason};
  }
  return false;
}

bool Flusher::SettleKeys(Waiter& waiter) {
  std::erase_if(waiter.request.keys, [&](const std::string& bytes) {
    const Key key = context_.placement.KeyOf(state_.id, bytes);
    const Shard::Locked shard = shards_.Lock(key);
    const DirtyEntries::Progress progress = shard.dirty().Hasten(key, waiter.started);
    if (progress == DirtyEntries::Progress::kRejected) {
      waiter.rejection = RejectionOf(bytes, *shard.dirty().RejectionOf(key));
    }
    awaits_failed_key_ = awaits_failed_key_ || progress == DirtyEntries::Progress::kFailed;
    return progress == DirtyEntries::Progress::kStored ||
           progress == DirtyEntries::Progress::kRejected;
  });
  return waiter.request.keys.empty();
}

absl::Status Flusher::WhyGiveUp(const Waiter& waiter) const {
  const Time now = context_.Now();
  if (context_.phase == Phase::kClosed) return context_.CheckStarted();
  if (state_.health.claim_lost()) return state_.health.Trouble(StoreHealth::Call::kWrite);
  WEIR_RETURN_IF_ERROR(waiter.failure);
  if (now >= std::min(waiter.request.deadline, context_.PatienceEnds(state_, waiter.started))) {
    WEIR_RETURN_IF_ERROR(state_.health.Trouble(StoreHealth::Call::kWrite));
    WEIR_RETURN_IF_ERROR(context_.journal.status().failure);
  }
  if (now < waiter.request.deadline) return absl::OkStatus();
  return absl::DeadlineExceededError(
      fmt::format("store \"{}\" had not taken every write by the deadline", state_.options.name));
}

}  // namespace weir
