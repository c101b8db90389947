#include "server/cache/shard/waiters.h"

#include <algorithm>

#include "base/check.h"

namespace weir {

void Waiters::Attach(Task& task, KeyWaiters& key) {
  WEIR_CHECK(task.waiters == nullptr);
  task.kept = task.call->shared_from_this();
  task.waiters = &key;
  task.ticket = ++last_ticket_;
  ++key.tasks;
}

bool Waiters::FollowIfLed(Task& task) {
  KeyWaiters* const key = Find(task.key);
  if (key == nullptr) return false;
  const auto stream = key->followers.find(task.call->stream());
  if (stream == key->followers.end()) return false;
  Attach(task, *key);
  stream->second.push_back(std::move(task));
  return true;
}

Tasks Waiters::Enlist(Task task) {
  KeyWaiters* key = Find(task.key);
  if (key == nullptr) {
    auto owned = std::make_unique<KeyWaiters>(task.key);
    key = owned.get();
    keys_.emplace(key->key, std::move(owned));
  }
  Attach(task, *key);
  if (task.call->stream() != 0) key->followers.try_emplace(task.call->stream());
  Tasks list;
  list.push_back(std::move(task));
  return list;
}

// The call may be answered, and its keys gone, once the outbox has been delivered.
void Waiters::Dismiss(Tasks& list) {
  Task& task = list.front();
  std::shared_ptr<Call> call = std::move(task.kept);
  if (task.pin != nullptr && task.pin->failure.ok()) {
    task.pin->held.splice(task.pin->held.end(), list, list.begin());
  } else {
    Release(list);
  }
  if (outbox_.finished.empty() || outbox_.finished.back().call != call) {
    outbox_.finished.push_back({.call = std::move(call)});
  }
  ++outbox_.finished.back().count;
}

void Waiters::Release(Tasks& list) {
  const Task task = std::move(list.front());
  list.pop_front();
  KeyWaiters& key = *task.waiters;
  if (const auto stream = key.followers.find(task.call->stream()); stream != key.followers.end()) {
    if (stream->second.empty()) {
      key.followers.erase(stream);
    } else {
      ready_.splice(ready_.end(), stream->second, stream->second.begin());
    }
  }
  if (--key.tasks == 0) {
    WEIR_CHECK(key.for_load.empty() && key.followers.empty());
    keys_.erase(keys_.find(key.key));
  }
}

bool Waiters::AnyForRoom() const { return !std::ranges::all_of(for_room_, &Tasks::empty); }

void Waiters::EndLoad(KeyWaiters& key, std::optional<KeyWaiters::Loaded> outcome) {
  const uint64_t last_ticket = std::exchange(key.load_last_ticket, {}).value_or(last_ticket_);
  key.loaded = std::move(outcome);
  if (key.loaded) key.loaded->last_ticket = last_ticket;
  key.load = 0;
  ready_.splice(ready_.end(), key.for_load);
}

void Waiters::Changed(const Key& key) {
  KeyWaiters* const waiters = Find(key);
  if (waiters == nullptr) return;
  ++waiters->changes;
  EndLoad(*waiters, std::nullopt);
}

void Waiters::InvalidateLoad(KeyWaiters& key) const {
  ++key.changes;
  if (key.load != 0 && !key.load_last_ticket) key.load_last_ticket = last_ticket_;
}

void Waiters::InvalidateLoads(StoreId store) const {
  for (const auto& [key, waiters] : keys_) {
    if (key.store == store) InvalidateLoad(*waiters);
  }
}

void Waiters::WakeAll() {
  for (const auto& [key, waiters] : keys_) EndLoad(*waiters, std::nullopt);
  for (Tasks& tasks : for_room_) ready_.splice(ready_.end(), tasks);
}

}  // namespace weir
