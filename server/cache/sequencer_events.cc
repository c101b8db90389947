// The part of the Sequencer that hears of what writes wait for, and tries tasks again.

#include "server/cache/sequencer.h"

namespace weir {
namespace {

constexpr size_t kCommitsExpected = EntryTable::kMaxExpected / 2;

}  // namespace

void Sequencer::Resume(Activity& activity, const Load* load) {
  std::list<Task> tasks = std::exchange(activity.waiting, {});
  activity.awaits_load = false;
  const Time now = tasks.empty() ? Time() : context_.Now();
  while (!tasks.empty()) {
    Task& task = tasks.front();
    if (load == nullptr || task.load != load->token) task.load = 0;
    if (activity.HasWaiting(task.call->stream())) {
      activity.waiting.splice(activity.waiting.end(), tasks, tasks.begin());
      continue;
    }
    task.tried = now;
    const bool gets_load = load != nullptr && (load->current || task.load != 0);
    Advance(std::move(task), gets_load ? load : nullptr);
    tasks.pop_front();
  }
  ForgetIfIdle(activity);
}

void Sequencer::ForgetIfIdle(Activity& activity) {
  if (activity.Idle()) activities_.erase(activities_.find(activity.key));
}

// The journal commits in groups, so the next few changes are most likely about to follow.
Activity& Sequencer::TakeCommitted() {
  if (expected_ == 0) {
    std::array<Key, kCommitsExpected> keys;
    expected_ = std::min(keys.size(), committing_.size());
    for (size_t i = 0; i < expected_; ++i) keys[i] = committing_[i]->key;
    residents_.Expect({keys.data(), expected_}, /*writes=*/true);
  }
  --expected_;
  Activity& activity = *committing_.front();
  committing_.pop_front();
  return activity;
}

void Sequencer::Committed(const journal::Commit& commit) {
  if (closed_) return;
  Activity& activity = TakeCommitted();
  const StoreState& store = context_.stores[activity.key.store];
  Conclude(activity, activity.pending.front(), commit);
  absl::Status status = commit.status;
  if (!status.ok()) ++counters_[store.id].writes_refused;
  status.Update(context_.CheckOpen(store));
  do {
    Pending& pending = activity.pending.front();
    status.ok() ? Finish(std::move(pending)) : Fail(std::move(pending.task), status);
    activity.pending.pop_front();
  } while (!activity.pending.empty() && activity.pending.front().sequence == 0);

  if (activity.awaits_load || activity.pending.empty()) Resume(activity);
  if (context_.stalled_keys > 0) context_.wake_shards.Raise();
}

void Sequencer::Conclude(Activity& activity, Pending& pending, const journal::Commit& commit) {
  const Item& written = pending.decision.written;
  if (written) context_.budget.Charge(activity.key.store, -UsageOfPending(written));
  if (pending.sequence == activity.newest_sequence) activity.newest = {};
  if (!commit.status.ok()) return;

  if (std::exchange(last_segment_, commit.segment) != commit.segment)
    context_.wake_compactor.Raise();
  if (pending.answer) {
    pending.answer->sequence = pending.sequence;
    context_.request_ids.Remember(*pending.answer, commit.segment);
  }
  if (!written) return;
  activity.load = 0;
  const bool absorbed = dirty_.Apply(activity.key, {.item = written,
                                                    .sequence = pending.sequence,
                                                    .segment = commit.segment,
                                                    .since = pending.task.tried});
  if (absorbed) ++counters_[activity.key.store].writes_absorbed;
  if (context_.NeedsWriteback(activity.key.store))
    context_.stores[activity.key.store].wake_writer.Raise();
}

void Sequencer::StoredDirectly(const Key& key, const absl::Status& status) {
  if (closed_) return;
  Activity& activity = *Find(key);
  Pending pending = *std::exchange(activity.storing, std::nullopt);
  activity.load = 0;
  if (!status.ok()) {
    residents_.DropClean(key);  // The store may have either value.
    blocks_.Forget(key);
    Fail(std::move(pending.task), status);
    return Resume(activity);
  }
  counters_[key.store].CountWriteback(pending.decision.written, WritebackReason::kWriteThrough);
  blocks_.Stored(key, pending.decision.written);
  residents_.KeepWritten(key, pending.decision.written, context_.Now());
  if (pending.answer) {
    counters_[key.store].written.Add(std::exchange(pending.decision.written, {}));
    pending.stored = true;
    Journal(std::move(pending));
  } else {
    Finish(std::move(pending));
  }
  Resume(activity);
}

void Sequencer::Settled(const Key& key) {
  if (Activity* activity = closed_ ? nullptr : Find(key)) Resume(*activity);
}

void Sequencer::RetryStalled(StoreId store, bool each) {
  std::deque<Activity*>& stalled = stalled_[store];
  for (size_t left = stalled.size(); left > 0; --left) {
    Activity& activity = *stalled.front();
    stalled.pop_front();
    const size_t others = stalled.size();
    activity.stalled = false;
    Resume(activity);
    --context_.stalled_keys;
    if (each || stalled.size() == others) continue;
    stalled.push_front(stalled.back());  // It keeps its place.
    stalled.pop_back();
    return;
  }
}

bool Sequencer::HasPendingWrite(const Key& key) const {
  const Activity* activity = Find(key);
  return activity != nullptr && activity->newest;
}

void Sequencer::Close() {
  closed_ = true;
  const absl::Status status = absl::UnavailableError("the daemon is shutting down");
  for (const auto& [key, activity] : activities_) {
    for (Task& task : std::exchange(activity->waiting, {})) Fail(std::move(task), status);
    for (Pending& pending : activity->pending) Fail(std::move(pending.task), status);
    if (activity->storing) Fail(std::move(activity->storing->task), status);
  }
  for (std::deque<Activity*>& stalled : stalled_) stalled.clear();
}

void Sequencer::AddPendingUsage(std::vector<Usage>& by_store) const {
  for (const auto& [key, activity] : activities_) {
    for (const Pending& pending : activity->pending) {
      if (pending.decision.written) by_store[key.store] += UsageOfPending(pending.decision.written);
    }
  }
}

}  // namespace weir
