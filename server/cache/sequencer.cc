// The part of the Sequencer that tries a task.

#include "server/cache/sequencer.h"

#include "base/status.h"

namespace weir {
namespace {

bool IsGet(const Task& task) { return task.op().kind == Operation::Kind::kGet; }

}  // namespace

Sequencer::Sequencer(Context& context, Residents& residents, BlockLayer& blocks, FlashCopies& flash,
                     DirtyEntries& dirty, std::vector<Counters>& counters, OnCommit on_commit)
    : context_(context),
      residents_(residents),
      blocks_(blocks),
      flash_(flash),
      dirty_(dirty),
      counters_(counters),
      on_commit_(std::move(on_commit)),
      stalled_(context.stores.size()) {}

Activity* Sequencer::Find(const Key& key) const {
  if (activities_.empty()) return nullptr;
  const auto found = activities_.find(key);
  return found == activities_.end() ? nullptr : found->second.get();
}

Activity& Sequencer::FindOrAdd(const Key& key) {
  if (Activity* found = Find(key)) return *found;
  auto activity = std::make_unique<Activity>(key);
  const Key own_key = activity->key;
  return *activities_.emplace(own_key, std::move(activity)).first->second;
}

void Sequencer::Start(Task task) {
  const Key key = task.key;
  const size_t activities = activities_.size();
  Advance(std::move(task), nullptr);
  if (activities_.size() > activities) ForgetIfIdle(*Find(key));
}

absl::Status Sequencer::CheckAllowed(const Task& task) const {
  if (task.tried > task.call->deadline()) {
    return absl::DeadlineExceededError("the deadline passed before the operation could begin");
  }
  const StoreState& store = context_.stores[task.key.store];
  return IsGet(task) ? context_.CheckOpen(store) : context_.CheckWritable(store);
}

void Sequencer::Advance(Task task, const Load* load) {
  if (absl::Status status = CheckAllowed(task); !status.ok()) {
    return Fail(std::move(task), std::move(status));
  }
  Activity* const activity = Find(task.key);
  if (WaitForTurn(task, activity) || AnswerRepeat(task, activity) || WaitForRoom(task)) return;

  absl::StatusOr<Item> current = Item();
  if (ReadsKey(task.op())) {
    current = Read(task, activity, load);
    if (!current.ok()) return Fail(std::move(task), current.status());
    if (!*current) return WaitForLoad(std::move(task));
  }
  Pending pending{.task = std::move(task)};
  const Operation& op = pending.task.op();
  pending.decision = Decide(op, *current, *context_.stores[pending.task.key.store].schema);
  Observe(pending.task, *current, pending.decision.written);
  if (!op.request_id.empty() && pending.decision.result.status.ok()) {
    pending.answer = ToAnswer(op, pending.decision.result, RequestOf(pending.task));
  }
  Carry(std::move(pending), activity);
}

// A key that its block's copy leaves out has to be loaded alone, whatever the block layer's size.
void Sequencer::Observe(const Task& task, const Item& read, const Item& written) {
  Key key = task.key;
  key.in_block = key.in_block && !task.beyond_block;
  if (read) context_.prefetch.Observe(key, read, /*write=*/false);
  if (written) context_.prefetch.Observe(key, written, /*write=*/true);
}

absl::uint128 Sequencer::RequestOf(const Task& task) const {
  return RequestIds::FingerprintOf(context_.stores[task.key.store].options.name, task.key.bytes,
                                   task.op().request_id);
}

// A write_through key takes one write at a time, and shows no value that its store has not got,
// unless the store has rejected it.
bool Sequencer::WaitForTurn(Task& task, const Activity* activity) {
  const uint64_t stream = task.call->stream();
  const bool write_through = context_.stores[task.key.store].write_through();
  if (activity != nullptr) {
    const bool writing = activity->storing || !activity->pending.empty();
    if (activity->HasWaiting(stream) ||
        (write_through && writing && (!IsGet(task) || stream != 0))) {
      Wait(std::move(task));
      return true;
    }
  }
  if (!AwaitsStore(task.key)) return false;
  Stall(std::move(task), absl::UnavailableError("the key's last write is not stored yet"));
  return true;
}

bool Sequencer::AwaitsStore(const Key& key) const {
  const Entry* entry = context_.stores[key.store].write_through() ? residents_.Find(key) : nullptr;
  return entry != nullptr && entry->is_dirty && !entry->rejected();
}

bool Sequencer::AnswerRepeat(Task& task, Activity* activity) {
  if (task.op().request_id.empty()) return false;
  const absl::uint128 request = RequestOf(task);
  std::optional<journal::Answer> answer = context_.request_ids.Find(request);
  if (!answer && activity != nullptr) {
    for (const Pending& pending : activity->pending) {
      if (pending.answer && pending.answer->request == request) answer = pending.answer;
    }
  }
  if (!answer) return false;
  task.repeat = true;
  Result result = ToResult(task.op(), *answer);
  Carry({.task = std::move(task), .decision = {.result = std::move(result)}}, activity);
  return true;
}

// Before the key is read, since caching its old value could take the very room that is waited for.
// So a task whose load has come was let in already.
bool Sequencer::WaitForRoom(Task& task) {
  if (IsGet(task) || task.load != 0 || WritesDirectly(task)) return false;
  const StoreState& store = context_.stores[task.key.store];
  absl::Status room =
      context_.budget.AdmitWrite(store.id, store.trouble(), context_.JournalLimit());
  if (room.ok() && task.journal_bytes > 0) {
    room = context_.journal.CheckRoom(task.journal_bytes, context_.LiveJournalBytes());
  }
  if (!room.ok()) Stall(std::move(task), room);
  return !room.ok();
}

bool Sequencer::SeesPending(const Task& task, const Activity* activity) {
  if (activity == nullptr || activity->pending.empty()) return false;
  return !IsGet(task) || activity->HasPending(task.call->stream());
}

void Sequencer::Carry(Pending pending, Activity* activity) {
  if (pending.decision.written && WritesDirectly(pending.task))
    return WriteDirectly(std::move(pending));
  if (pending.decision.written || pending.answer) return Journal(std::move(pending));
  if (SeesPending(pending.task, activity)) return activity->pending.push_back(std::move(pending));
  Finish(std::move(pending));
}

// A write_through write goes by the journal if its id must be remembered if and only if it is
// applied, or if it has a rejected record to supersede.
bool Sequencer::WritesDirectly(const Task& task) const {
  return context_.stores[task.key.store].write_through() &&
         (task.op().request_id.empty() || !ReadsKey(task.op())) &&
         dirty_.RejectionOf(task.key) == nullptr;
}

void Sequencer::WriteDirectly(Pending pending) {
  StoreState& store = context_.stores[pending.task.key.store];
  const Call& call = *pending.task.call;
  if (!store.direct_writes.Push({pending.decision.written, call.started(), call.deadline()})) {
    return Refuse(std::move(pending.task),
                  Unavailable("store \"{}\" has {} writes waiting, the limit", store.options.name,
                              store.direct_writes.kCapacity));
  }
  FindOrAdd(pending.task.key).storing = std::move(pending);
}

void Sequencer::Journal(Pending pending) {
  const StoreState& store = context_.stores[pending.task.key.store];
  const Item& written = pending.decision.written;
  Activity& activity = FindOrAdd(pending.task.key);
  const absl::StatusOr<uint64_t> sequence = context_.journal.Append(
      {.store = store.options.name,
       .item = written,
       .dirty_since = context_.ToWallTime(DirtySince(activity, pending.task.tried)),
       .answer = pending.answer},
      context_.LiveJournalBytes(), std::ref(on_commit_));
  if (absl::IsResourceExhausted(sequence.status()) && !pending.stored) {
    context_.wake_compactor.Raise();
    pending.task.journal_bytes = journal::WriteBytes(store.options.name.size(),
                                                     activity.bytes.size(), written.value().size());
    return Stall(std::move(pending.task), sequence.status());
  }
  if (!sequence.ok()) {
    return Refuse(std::move(pending.task), AsUnavailable(sequence.status()));
  }
  pending.sequence = *sequence;
  committing_.push_back(&activity);
  if (written) {
    context_.budget.Charge(store.id, UsageOfPending(written));
    activity.newest = written;
    activity.newest_sequence = *sequence;
  }
  activity.pending.push_back(std::move(pending));
}

Usage Sequencer::UsageOfPending(const Item& written) {
  const int64_t bytes = DirtyBytesOf(written);
  return {.memory = bytes, .transit = bytes, .dirty = bytes};
}

Time Sequencer::DirtySince(const Activity& activity, Time now) const {
  const Entry* entry = residents_.Find(activity.key);
  if (entry != nullptr && entry->is_dirty && !entry->rejected()) return entry->dirty->since;
  return activity.pending.empty() ? now : activity.pending.front().task.tried;
}

void Sequencer::Wait(Task task) { FindOrAdd(task.key).waiting.push_back(std::move(task)); }

void Sequencer::Stall(Task task, const absl::Status& reason) {
  const StoreState& store = context_.stores[task.key.store];
  if (task.tried >= context_.PatienceEnds(store, task.call->started())) {
    // A full journal is the fault of the store that has most in it.
    const StoreState& blamed =
        !absl::IsResourceExhausted(reason)
            ? store
            : *std::ranges::max_element(context_.stores, {}, [&](const StoreState& each) {
                return context_.budget.journal(each.id);
              });
    const absl::Status trouble = blamed.health.Trouble(StoreHealth::Call::kWrite);
    const std::string context = trouble.ok()
                                    ? fmt::format("store \"{}\" is behind", blamed.options.name)
                                    : std::string(MessageOf(trouble));
    const auto code =
        absl::IsFailedPrecondition(reason) ? reason.code() : absl::StatusCode::kUnavailable;
    return Refuse(std::move(task), {code, fmt::format("{}; {}, and limits.write_wait has passed",
                                                      context, MessageOf(reason))});
  }
  Activity& activity = FindOrAdd(task.key);
  activity.waiting.push_back(std::move(task));
  if (std::exchange(activity.stalled, true)) return;
  stalled_[store.id].push_back(&activity);
  // Whoever has made room since it was looked for saw nobody to wake.
  if (context_.stalled_keys++ == 0) context_.wake_shards.Raise();
}

void Sequencer::Refuse(Task task, absl::Status reason) {
  if (!IsGet(task)) ++counters_[task.key.store].writes_refused;
  Fail(std::move(task), std::move(reason));
}

void Sequencer::Fail(Task task, absl::Status status) {
  task.call->SetResult(task.index, {.status = std::move(status)});
  finished_.push_back(std::move(task.call));
}

void Sequencer::Finish(Pending pending) {
  Task& task = pending.task;
  Result& result = pending.decision.result;
  if (result.status.ok() && !task.repeat) {
    Counters& counters = counters_[task.key.store];
    if (ReadsKey(task.op())) counters.read.Add(result.item);
    if (pending.decision.written) counters.written.Add(pending.decision.written);
  }
  task.call->SetResult(task.index, std::move(result));
  finished_.push_back(std::move(task.call));
}

}  // namespace weir
