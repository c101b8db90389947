#include "server/cache/dirty_entries.h"

#include <set>

#include "base/status.h"

namespace weir {

using State = Dirty::State;

DirtyEntries::DirtyEntries(Context& context, Residents& residents, BlockLayer& blocks,
                           FlashCopies& flash)
    : context_(context),
      residents_(residents),
      blocks_(blocks),
      flash_(flash),
      set_(context.stores.size()) {}

bool DirtyEntries::Apply(const Key& key, DurableWrite write) {
  flash_.Drop(key);
  const std::optional<Handle> found = residents_.table().Find(key);
  const Handle handle = found ? *found : residents_.AddHeld(key, write.item);
  const bool absorbed = Record(handle, std::move(write));
  if (context_.stores[key.store].write_through()) {
    residents_.Enqueue(handle, WritebackReason::kWriteThrough);
  }
  residents_.Written(handle, key.hash);
  return absorbed;
}

void DirtyEntries::RestoreRejected(const Key& key, DurableWrite write, std::string reason) {
  flash_.Drop(key);
  const Handle handle = residents_.AddHeld(key, write.item);
  Record(handle, std::move(write));
  Reject(handle, std::move(reason));
}

bool DirtyEntries::Record(Handle handle, DurableWrite write) {
  const Residents::Recount recount(residents_, handle);
  Entry& entry = EntryOf(handle);
  bool absorbed = entry.is_dirty;
  if (!entry.is_dirty) {
    entry.MakeDirty(set_.Add(handle, entry.store, write.since));
  } else if (entry.rejected()) {
    rejections_.erase(handle);
    set_.Revive(entry.dirty, write.since);
    absorbed = false;
  } else if (entry.dirty->state == State::kInFlight &&
             entry.dirty->rewritten_since == kNoDeadline) {
    entry.dirty->rewritten_since = write.since;
    absorbed = false;
  }
  ForgetFile(*entry.dirty);
  entry.item = std::move(write.item);
  entry.dirty->sequence = write.sequence;
  set_.SetSegment(entry.dirty, write.segment);
  return absorbed;
}

void DirtyEntries::TakeQueued(StoreId store, Taker take) {
  std::deque<Handle>& queue = residents_.queue(store);
  for (bool more = true; more && !queue.empty(); queue.pop_front()) {
    const Entry& entry = EntryOf(queue.front());
    if (!entry.is_dirty || entry.store != store) continue;
    entry.dirty->in_queue = false;
    if (entry.dirty->state == State::kQueued) more = Take(queue.front(), entry.dirty->reason, take);
  }
}

void DirtyEntries::TakeOldest(StoreId store, Time dirty_by, WritebackReason reason, Taker take) {
  for (const auto& [since, handle] : set_.by_age(store)) {
    if (since > dirty_by) return;
    const Dirty& dirty = *EntryOf(handle).dirty;
    if (dirty.state == State::kInFlight || dirty.state == State::kFailed) continue;
    if (!Take(handle, dirty.state == State::kQueued ? dirty.reason : reason, take)) return;
  }
}

bool DirtyEntries::Take(Handle handle, WritebackReason reason, Taker take) {
  Dirty& dirty = *EntryOf(handle).dirty;
  dirty.state = State::kInFlight;
  dirty.reason = reason;
  return take(ValueOf(handle), reason);
}

DirtyValue DirtyEntries::ValueOf(Handle handle) const {
  const Entry& entry = residents_.table()[handle];
  return {.item = entry.item,
          .sequence = entry.dirty->sequence,
          .since = entry.dirty->since,
          .entry = handle};
}

void DirtyEntries::Land(Handle handle) {
  Dirty& dirty = *EntryOf(handle).dirty;
  dirty.state = State::kIdle;
  dirty.rewritten_since = kNoDeadline;
}

void DirtyEntries::Stored(const DirtyValue& value) {
  if (!LandSuperseded(value)) Finish(value.entry, /*stored=*/true);
}

// If the entry was written during the flight, what is left to store is that write.
bool DirtyEntries::LandSuperseded(const DirtyValue& value) {
  const Entry& entry = EntryOf(value.entry);
  if (entry.dirty->sequence == value.sequence) return false;
  set_.SetSince(entry.dirty, entry.dirty->rewritten_since);
  Land(value.entry);
  if (entry.place != Entry::Place::kInPolicy) {
    residents_.Enqueue(value.entry, WritebackReason::kEviction);
  }
  return true;
}

void DirtyEntries::Failed(const DirtyValue& value) {
  Land(value.entry);
  Entry& entry = EntryOf(value.entry);
  entry.dirty->state = State::kFailed;
  if (entry.place == Entry::Place::kLeaving) residents_.Hold(value.entry);
}

DirtyValue DirtyEntries::TakeFailed(Handle entry) {
  EntryOf(entry).dirty->state = State::kInFlight;
  return ValueOf(entry);
}

bool DirtyEntries::Rejected(const DirtyValue& value, std::string reason) {
  if (LandSuperseded(value)) return false;
  Reject(value.entry, std::move(reason));
  return true;
}

void DirtyEntries::Reject(Handle handle, std::string reason) {
  residents_.Hold(handle);
  const Residents::Recount recount(residents_, handle);
  set_.Reject(EntryOf(handle).dirty);
  EntryOf(handle).dirty->filed = true;
  rejections_[handle] = std::move(reason);
}

void DirtyEntries::Finish(Handle handle, bool stored) {
  Entry& entry = EntryOf(handle);
  ForgetFile(*entry.dirty);
  context_.journal.AppendMark({.store = context_.stores[entry.store].options.name,
                               .key = entry.item.key(),
                               .sequence = entry.dirty->sequence,
                               .stored = stored});
  const Time now = context_.Now();
  {
    const Residents::Recount recount(residents_, handle);
    set_.Remove(entry.dirty);
    entry.MakeClean(now);
  }
  const Key key = residents_.table().KeyOf(handle);
  stored ? blocks_.Stored(key, entry.item) : blocks_.Forget(key);
  if (stored && entry.place != Entry::Place::kInPolicy) {
    flash_.Offer(key.store, entry.item, now);
  }
  residents_.Cleaned(handle, key.hash);
}

void DirtyEntries::ForgetFile(Dirty& dirty) {
  if (dirty.filed) context_.journal.rejections().Forget(dirty.sequence);
  dirty.filed = false;
}

void DirtyEntries::HoldLeaving(StoreId store) {
  if (residents_.usage(store).transit == 0) return;
  for (const Handle handle : residents_.queue(store)) {
    const Entry& entry = EntryOf(handle);
    if (entry.store == store && entry.place == Entry::Place::kLeaving) residents_.Hold(handle);
  }
}

DirtyEntries::Progress DirtyEntries::Hasten(const Key& key, Time time) {
  const Entry* entry = residents_.Find(key);
  if (entry != nullptr && entry->rejected()) return Progress::kRejected;
  if (entry == nullptr || !entry->is_dirty || entry->dirty->since > time) return Progress::kStored;
  residents_.Enqueue(entry->dirty->entry, WritebackReason::kFlush);
  return entry->dirty->state == State::kFailed ? Progress::kFailed : Progress::kWaiting;
}

Time DirtyEntries::OldestSince(StoreId store) const {
  return set_.by_age(store).empty() ? kNoDeadline : set_.by_age(store).begin()->first;
}

uint64_t DirtyEntries::OldestSegment() const {
  return set_.journalled().empty() ? kNoSegmentNeeded : set_.journalled().front().segment;
}

void DirtyEntries::ForEachIn(uint64_t segment,
                             absl::FunctionRef<bool(const Key&, DirtyValue)> visit) const {
  for (const Dirty& dirty : set_.journalled()) {
    if (dirty.segment > segment) return;
    if (!visit(residents_.table().KeyOf(dirty.entry), ValueOf(dirty.entry))) return;
  }
}

void DirtyEntries::Moved(const DirtyValue& value, uint64_t segment) {
  const Entry& entry = EntryOf(value.entry);
  if (!entry.is_dirty || entry.dirty->sequence != value.sequence || entry.dirty->segment == 0)
    return;
  const Residents::Recount recount(residents_, value.entry);
  set_.SetSegment(entry.dirty, segment);
}

void DirtyEntries::ForEachRejected(
    absl::FunctionRef<void(const Entry&, const std::string& reason)> visit) const {
  for (const auto& [handle, reason] : rejections_) visit(residents_.table()[handle], reason);
}

const std::string* DirtyEntries::RejectionOf(const Key& key) const {
  const Entry* entry = residents_.Find(key);
  return entry != nullptr && entry->rejected() ? &rejections_.at(entry->dirty->entry) : nullptr;
}

bool DirtyEntries::Retry(const Key& key) {
  if (RejectionOf(key) == nullptr) return false;
  const Handle handle = *residents_.table().Find(key);
  const Residents::Recount recount(residents_, handle);
  rejections_.erase(handle);
  set_.Revive(EntryOf(handle).dirty, context_.Now());
  residents_.Enqueue(handle, WritebackReason::kFlush);
  return true;
}

void DirtyEntries::RetryAllRejected() {
  while (!rejections_.empty()) Retry(residents_.table().KeyOf(rejections_.begin()->first));
}

bool DirtyEntries::Drop(const Key& key) {
  if (RejectionOf(key) == nullptr) return false;
  const Handle handle = *residents_.table().Find(key);
  rejections_.erase(handle);
  Finish(handle, /*stored=*/false);
  return true;
}

absl::Status DirtyEntries::Audit() const {
  Usage total;
  for (const StoreState& store : context_.stores) {
    total += residents_.usage(store.id);
    const std::deque<Handle>& queue = residents_.queue(store.id);
    const std::set<Handle> queued(queue.begin(), queue.end());
    for (const auto& [since, handle] : set_.by_age(store.id)) {
      const Entry& entry = residents_.table()[handle];
      if (!entry.is_dirty || entry.dirty->entry != handle ||
          (entry.dirty->state == State::kQueued && !queued.contains(handle))) {
        return Internal("a dirty entry is out of its queue");
      }
    }
  }
  if (!set_.IsConsistent(total.dirty_items + total.rejected_items) ||
      static_cast<int64_t>(rejections_.size()) != total.rejected_items) {
    return Internal("a shard's dirty entries are out of order");
  }
  return absl::OkStatus();
}

}  // namespace weir
