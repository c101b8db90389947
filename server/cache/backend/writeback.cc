#include "server/cache/backend/writeback.h"

#include <algorithm>

#include "base/status.h"
#include "base/text.h"

namespace weir {
namespace {

using std::chrono::milliseconds;

constexpr Duration kRecordLogInterval = std::chrono::seconds(10);

// Ages are looked at this often. An entry is due two ticks early, to be in the store on time.
Duration TickFor(const StoreState& store) {
  return std::clamp<Duration>(store.tuning.max_dirty_age() / 16, milliseconds(5),
                              milliseconds(100));
}

// Stored, or refused for good.
bool IsDefinite(const absl::Status& outcome) {
  return outcome.ok() || absl::IsInvalidArgument(outcome);
}

BatchSize SizeOf(const WriteBatch& batch) {
  BatchSize size;
  for (const Outgoing& outgoing : batch) size.Add(DirtyBytesOf(outgoing.value.item));
  return size;
}

}  // namespace

Writer::Writer(Context& context, const ShardSet& shards, StoreState& state, Store& store,
               ClaimKeeper& claim, Flusher& flusher)
    : context_(context),
      shards_(shards),
      state_(state),
      store_(store),
      claim_(claim),
      flusher_(flusher),
      collector_(context, shards, state),
      limit_(store.GetTraits().items_per_write),
      backoff_(context.runtime.seed + state.id) {
  state.wake_writer.Connect([this] { Pump(); });
}

void Writer::Tick() {
  if (context_.phase == Phase::kClosed) return;
  context_.runtime.control.PostAfter(TickFor(state_), [this] { Tick(); });
  shards_.ReviewStalled(state_.id);
  ExpireDirectWrites();
  flusher_.Review();
  Pump();
}

// They hold their values outside the memory budget, so they may not wait out an outage.
void Writer::ExpireDirectWrites() {
  const Time now = state_.health.claim_lost() ? kNoDeadline : context_.Now();
  const auto expired = [&](const DirectWrite& write) {
    return now >= std::min(write.deadline, context_.PatienceEnds(state_, write.requested));
  };
  for (const DirectWrite& write : state_.direct_writes.PopIf(expired)) {
    Settle({.value = {.item = write.item}},
           absl::UnavailableError("it took no write within the deadline and limits.write_wait"));
  }
}

void Writer::Pump() {
  if (!enabled_ || busy_ || backing_off_ || context_.phase == Phase::kClosed) return;
  ExpireDirectWrites();
  if (state_.health.claim_lost()) return;
  claim_.in_doubt() ? RenewClaim() : static_cast<void>(SendNext());
}

// No entry is taken until this has succeeded, so none is blamed for an outage.
void Writer::RenewClaim() {
  busy_ = true;
  claim_.Ensure([this](const absl::Status& status) {
    if (status.ok() && SendNext()) return;
    Report(status);
    if (!status.ok()) {
      while (const std::optional<DirectWrite> write = state_.direct_writes.Pop()) {
        Settle({.value = {.item = write->item}}, AsUnavailable(status));
      }
    }
    Rest(/*back_off=*/!status.ok());
  });
}

bool Writer::SendNext() {
  const Time now = context_.Now();
  const bool retries_yield = last_was_retry_ || now < retries_yield_until_;
  Attempt attempt = retries_yield ? Attempt() : TakeRetry();
  if (attempt.batch.empty()) {
    attempt = {.batch = collector_.Collect(limit_.get(), 2 * TickFor(state_), flusher_.barrier()),
               .first_sent = now};
  }
  if (attempt.batch.empty() && retries_yield) attempt = TakeRetry();
  if (attempt.batch.empty()) return false;
  busy_ = true;
  last_was_retry_ = attempt.is_retry;
  Sync(std::move(attempt));
  return true;
}

// A store that is failing has a back-off of its own, and somebody who waits gets several tries.
Writer::Attempt Writer::TakeRetry() {
  Duration longest_delay = kNever;
  if (flusher_.awaits_failed() || context_.stalled_keys > 0) {
    longest_delay = std::min<Duration>(context_.options.limits.write_wait / 8, milliseconds(250));
  }
  if (state_.failing()) longest_delay = Duration::zero();
  const std::optional<Retry> retry = retries_.Take(context_.Now(), longest_delay, limit_.get());
  if (!retry) return {};
  Attempt attempt{
      .is_retry = true, .first_sent = retry->first_sent, .failed_calls = retry->failed_calls};
  for (const Retry::Record& record : retry->records) {
    attempt.batch.push_back({.value = shards_.Lock(record.shard).dirty().TakeFailed(record.entry),
                             .reason = record.reason,
                             .shard = record.shard});
  }
  return attempt;
}

// A value that the store has and the journal may lose would let recovery move the store backwards.
// A direct write waits for the marks of journalled writes to its key, for the same reason.
void Writer::Sync(Attempt attempt) {
  const auto ready = [this](const Outgoing& outgoing) {
    return outgoing.direct() ? state_.options.ownership == Ownership::kShared
                             : context_.journal.IsSynced(outgoing.value.sequence);
  };
  if (std::ranges::all_of(attempt.batch, ready)) return Send(std::move(attempt));
  auto send = [this, ready, attempt = std::move(attempt)](const absl::Status& synced) mutable {
    WriteBatch& batch = attempt.batch;
    if (!synced.ok()) {
      const auto first = std::stable_partition(batch.begin(), batch.end(), ready);
      const Attempt held{.batch = {first, batch.end()}, .first_sent = context_.Now()};
      batch.erase(first, batch.end());
      for (const Outgoing& outgoing : held.batch) Settle(outgoing, synced);
      Requeue(held, std::vector(held.batch.size(), synced), /*whole_call=*/false);
    }
    batch.empty() ? Rest(/*back_off=*/true) : Send(std::move(attempt));
  };
  context_.journal.Sync(On<absl::Status>(context_.runtime.control, std::move(send)));
}

void Writer::Send(Attempt attempt) {
  std::vector<Item> items;
  items.reserve(attempt.batch.size());
  uint64_t sequence = 0;
  for (const Outgoing& outgoing : attempt.batch) {
    items.push_back(outgoing.value.item);
    sequence = std::max(sequence, outgoing.value.sequence);
  }
  // Without a journal the numbers start again after a crash, and the claim must not be ahead.
  if (!context_.journal.keeps_writes()) sequence = 0;

  const Time started = context_.Now();
  auto finish = [=, this, attempt = std::move(attempt)](const Store::Written& written) {
    const Duration took = context_.Now() - started;
    state_.health.Observe(StoreHealth::Call::kWrite, took);
    if (attempt.is_retry) retries_yield_until_ = context_.Now() + took;
    const bool matches = !written.ok() || written->size() == attempt.batch.size();
    Finish(attempt, matches ? written : absl::InternalError("it answered for other items"),
           sequence);
  };
  store_.Write(std::move(items), claim_.FenceFor(sequence), After(started, state_.options.timeout),
               On<Store::Written>(context_.runtime.control, std::move(finish)));
}

// Records that fail while the store takes others are at fault themselves, and it is not down.
void Writer::Finish(const Attempt& attempt, const Store::Written& written, uint64_t sequence) {
  const WriteBatch& batch = attempt.batch;
  const std::vector<absl::Status> outcomes =
      written.ok() ? *written : std::vector(batch.size(), AsUnavailable(written.status()));
  const auto unknown = std::ranges::find_if(outcomes, [](const absl::Status& outcome) {
    return !IsDefinite(outcome) && !absl::IsAborted(outcome);
  });
  if (std::ranges::any_of(outcomes, &absl::Status::ok)) claim_.Confirmed(sequence);
  if (std::ranges::any_of(outcomes, IsDefinite)) state_.last_stored = context_.Now();
  if (unknown != outcomes.end()) claim_.Doubt();
  const bool store_failed =
      unknown != outcomes.end() && state_.last_stored.load() <= attempt.first_sent;
  if (store_failed || written.ok()) Report(store_failed ? *unknown : absl::OkStatus());

  for (size_t i = 0; i < batch.size(); ++i) Settle(batch[i], outcomes[i]);
  if (written.ok()) limit_.Succeeded(SizeOf(batch));
  Requeue(attempt, outcomes, /*whole_call=*/!written.ok());
  if (!store_failed && !written.ok()) state_.health.CountError();
  if (written.ok() ? !store_failed : batch.size() == 1) NameFailed(attempt, outcomes);
  if (context_.stalled_keys > 0 || context_.budget.Overfull()) context_.wake_shards.Raise();
  Rest(/*back_off=*/store_failed);
}

void Writer::Requeue(const Attempt& attempt, std::span<const absl::Status> outcomes,
                     bool whole_call) {
  Retry retry{.first_sent = attempt.first_sent,
              .failed = context_.Now(),
              .failed_calls = whole_call ? attempt.failed_calls + 1 : 0};
  for (size_t i = 0; i < outcomes.size(); ++i) {
    const Outgoing& outgoing = attempt.batch[i];
    if (outgoing.direct() || IsDefinite(outcomes[i])) continue;
    retry.records.push_back({.shard = outgoing.shard,
                             .entry = outgoing.value.entry,
                             .bytes = static_cast<uint32_t>(DirtyBytesOf(outgoing.value.item)),
                             .reason = outgoing.reason});
  }
  if (retry.failed_calls > 1 && retry.records.size() == 1) limit_.Reset();
  if (!retry.records.empty() && retries_.Add(std::move(retry))) limit_.Split(SizeOf(attempt.batch));
  state_.has_failed_records = !retries_.empty();
}

void Writer::NameFailed(const Attempt& attempt, std::span<const absl::Status> outcomes) {
  const Time now = context_.Now();
  for (size_t i = 0; i < outcomes.size(); ++i) {
    const Outgoing& outgoing = attempt.batch[i];
    if (!attempt.is_retry || IsDefinite(outcomes[i])) continue;
    const std::string reason = BriefMessageOf(outcomes[i]);
    if (!state_.failing()) flusher_.NoteFailure(outgoing.value, attempt.first_sent, reason);
    if (now < next_failure_log_) continue;
    next_failure_log_ = now + kRecordLogInterval;
    context_.runtime.log.Warning(
        fmt::format("store \"{}\" keeps failing to write {}: {}. It is kept, and tried again",
                    state_.options.name, Quote(outgoing.value.item.key()), reason));
  }
}

void Writer::Report(const absl::Status& status) {
  state_.health.Report(StoreHealth::Call::kWrite, status);
}

void Writer::Settle(const Outgoing& outgoing, const absl::Status& outcome) {
  const DirtyValue& value = outgoing.value;
  const Key key = context_.placement.KeyOf(state_.id, value.item.key());
  const Shard::Locked shard = shards_.Lock(key);
  if (outgoing.direct()) return shard.sequencer().StoredDirectly(key, ExplainDirect(outcome));
  if (outcome.ok()) {
    shard.counters(state_.id).CountWriteback(value.item, outgoing.reason);
    shard.dirty().Stored(value);
  } else if (!IsDefinite(outcome)) {
    shard.dirty().Failed(value);
  } else {
    const std::string reason = BriefMessageOf(outcome);
    flusher_.NoteRejection(value, reason);
    if (shard.dirty().Rejected(value, reason)) FileRejected(value, reason);
  }
  if (state_.write_through()) shard.sequencer().Settled(key);
}

absl::Status Writer::ExplainDirect(const absl::Status& outcome) const {
  if (outcome.ok()) return outcome;
  if (state_.health.claim_lost()) return state_.health.Trouble(StoreHealth::Call::kWrite);
  if (IsDefinite(outcome)) {
    return InvalidArgument("store \"{}\" refuses the write: {}", state_.options.name,
                           BriefMessageOf(outcome));
  }
  return Unavailable("store \"{}\" has not confirmed the write: {}", state_.options.name,
                     BriefMessageOf(outcome));
}

// If that fails, the record stays in the segments, and is offered to the store after a restart.
void Writer::FileRejected(const DirtyValue& value, std::string reason) {
  auto filed = [this, value, reason](const absl::Status& status) {
    const Key key = context_.placement.KeyOf(state_.id, value.item.key());
    if (status.ok()) shards_.Lock(key).dirty().Moved(value, /*segment=*/0);
    if (context_.Now() < next_rejection_log_) return;
    next_rejection_log_ = context_.Now() + kRecordLogInterval;
    context_.runtime.log.Error(fmt::format(
        "store \"{}\" has rejected {}: {}. It is kept{}; `weir rejected list` shows all such",
        state_.options.name, Quote(key.bytes), reason,
        status.ok() ? "" : fmt::format(" in the journal, since {}", MessageOf(status))));
  };
  context_.journal.rejections().Keep({.store = state_.options.name,
                                      .item = value.item,
                                      .sequence = value.sequence,
                                      .dirty_since = context_.ToWallTime(value.since),
                                      .reason = std::move(reason)},
                                     On<absl::Status>(context_.runtime.control, std::move(filed)));
}

void Writer::Rest(bool back_off) {
  busy_ = false;
  flusher_.Review();
  if (!back_off) {
    backoff_.Reset();
    return state_.wake_writer.Raise();
  }
  for (size_t i = 0; i < shards_.size(); ++i) shards_.Lock(i).dirty().HoldLeaving(state_.id);
  backing_off_ = true;
  context_.runtime.control.PostAfter(backoff_.Next(), [this] {
    backing_off_ = false;
    Pump();
  });
}

}  // namespace weir
