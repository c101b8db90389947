#include "server/cache/writer.h"

#include <algorithm>

#include "base/status.h"
#include "base/text.h"

namespace weir {
namespace {

using std::chrono::milliseconds;

constexpr Duration kRejectionLogInterval = std::chrono::seconds(10);

// Ages are looked at this often. An entry is due two ticks early, to be in the store on time.
Duration TickFor(const StoreState& store) {
  return std::clamp<Duration>(store.tuning.max_dirty_age() / 16, milliseconds(5),
                              milliseconds(100));
}

// Stored, or refused for good.
bool IsDefinite(const absl::Status& outcome) {
  return outcome.ok() || absl::IsInvalidArgument(outcome);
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
      collector_(context, shards, state, store.GetTraits().items_per_write),
      backoff_(context.runtime.seed + state.id) {
  state.wake_writer.Connect([this] { Pump(); });
}

void Writer::Start() {
  started_ = true;
  Tick();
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
  if (!started_ || busy_ || backing_off_ || context_.phase == Phase::kClosed) return;
  ExpireDirectWrites();
  if (state_.health.claim_lost()) return;
  std::optional<Time> aged_by;
  if (const Duration max_age = state_.tuning.max_dirty_age(); max_age != kNever) {
    aged_by = context_.Now() - max_age + 2 * TickFor(state_);
  }
  WriteBatch batch = collector_.Collect(aged_by, flusher_.barrier());
  // With nothing to write, a claim in doubt is still renewed: that shows when an outage is over.
  if (batch.empty() && !claim_.in_doubt()) return;
  busy_ = true;
  claim_.Ensure([this, batch = std::move(batch)](const absl::Status& status) mutable {
    if (!status.ok()) return Finish(batch, status, 0);
    if (!batch.empty()) return Sync(std::move(batch));
    Report(status);
    Rest(/*back_off=*/false);
  });
}

// A value that the store has and the journal may lose would let recovery move the store backwards.
// A direct write waits for the marks of journalled writes to its key, for the same reason.
void Writer::Sync(WriteBatch batch) {
  const auto ready = [this](const Outgoing& outgoing) {
    return outgoing.direct() ? state_.options.ownership == Ownership::kShared
                             : context_.journal.IsSynced(outgoing.value.sequence);
  };
  if (std::all_of(batch.begin(), batch.end(), ready)) return Send(std::move(batch));
  auto send = [this, ready, batch = std::move(batch)](const absl::Status& synced) mutable {
    if (!synced.ok()) {
      const auto held = std::stable_partition(batch.begin(), batch.end(), ready);
      std::for_each(held, batch.end(), [&](const Outgoing& item) { Settle(item, synced); });
      batch.erase(held, batch.end());
    }
    batch.empty() ? Rest(/*back_off=*/true) : Send(std::move(batch));
  };
  context_.journal.Sync(On<absl::Status>(context_.runtime.control, std::move(send)));
}

void Writer::Send(WriteBatch batch) {
  std::vector<Item> items;
  items.reserve(batch.size());
  uint64_t sequence = 0;
  for (const Outgoing& outgoing : batch) {
    items.push_back(outgoing.value.item);
    sequence = std::max(sequence, outgoing.value.sequence);
  }
  // Without a journal the numbers start again after a crash, and the claim must not be ahead.
  if (!context_.journal.keeps_writes()) sequence = 0;
  const Time started = context_.Now();
  auto finish = [this, batch = std::move(batch), sequence, started](const Store::Written& written) {
    const Duration took = context_.Now() - started;
    state_.health.Observe(StoreHealth::Call::kWrite, took);
    collector_.Adapt(batch, took);
    const bool matches = !written.ok() || written->size() == batch.size();
    Finish(batch, matches ? written : absl::InternalError("it answered for other items"), sequence);
  };
  store_.Write(std::move(items), claim_.FenceFor(sequence), After(started, state_.options.timeout),
               On<Store::Written>(context_.runtime.control, std::move(finish)));
}

void Writer::Finish(const WriteBatch& batch, const Store::Written& written, uint64_t sequence) {
  const std::vector<absl::Status> outcomes =
      written.ok() ? *written : std::vector(batch.size(), AsUnavailable(written.status()));
  const auto unknown = std::find_if_not(outcomes.begin(), outcomes.end(), IsDefinite);
  const bool progress = std::any_of(outcomes.begin(), outcomes.end(), IsDefinite);
  if (std::any_of(outcomes.begin(), outcomes.end(), [](auto& outcome) { return outcome.ok(); })) {
    claim_.Confirmed(sequence);
  }
  if (unknown != outcomes.end()) claim_.Doubt();
  if (progress) state_.last_stored = context_.Now();
  Report(progress || !written.ok() ? written.status() : *unknown);

  for (size_t i = 0; i < batch.size(); ++i) Settle(batch[i], outcomes[i]);
  if (!progress) {
    for (size_t i = 0; i < shards_.size(); ++i) shards_.Lock(i).dirty().HoldLeaving(state_.id);
  }
  if (context_.stalled_keys > 0 || context_.budget.Overfull()) context_.wake_shards.Raise();
  Rest(/*back_off=*/!progress);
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
    next_rejection_log_ = context_.Now() + kRejectionLogInterval;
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
  backing_off_ = true;
  context_.runtime.control.PostAfter(backoff_.Next(), [this] {
    backing_off_ = false;
    Pump();
  });
}

}  // namespace weir
