#include "server/cache/shard/write_through.h"

#include <algorithm>

#include "base/check.h"

namespace weir {

bool WriteThrough::AwaitsWriteback(const Key& key) const {
  const Entry* entry = entries_.Find(key);
  return entry != nullptr && entry->is_dirty && !entry->rejected();
}

// A read that is in no stream may come before the write.
bool WriteThrough::AwaitsWrite(const Task& task) const {
  return (task.op().writes() || task.call->stream() != 0) &&
         (IsStoring(task.key) || pending_.Newest(task.key) != nullptr);
}

bool WriteThrough::IsStoring(const Key& key) const {
  return !storing_.empty() && storing_.contains(key);
}

bool WriteThrough::IsStoringAny(StoreId store) const {
  return std::ranges::any_of(storing_,
                             [store](const auto& each) { return each.first.store == store; });
}

// A write goes by the journal if its id must be remembered if and only if it is applied, or if it
// has a rejected record to supersede.
bool WriteThrough::IsDirect(const Task& task) const {
  return (task.op().request_id.empty() || !task.op().reads()) &&
         entries_.RejectionOf(task.key) == nullptr;
}

void WriteThrough::Queue(Tasks& list) {
  Tasks& waiting = waiting_[list.front().waiters->key];
  waiting.splice(waiting.end(), list, list.begin());
}

void WriteThrough::Send(Tasks& list, Decision decision, std::optional<journal::Answer> answer) {
  const Task& task = list.front();
  outbox_.direct_writes.push_back(
      {task.key.store, decision.written, task.call->started(), task.call->deadline()});
  const auto [slot, added] =
      storing_.try_emplace(task.waiters->key, Storing{{}, std::move(decision), answer});
  WEIR_CHECK(added);
  slot->second.task.splice(slot->second.task.end(), list, list.begin());
}

std::optional<WriteThrough::Storing> WriteThrough::TakeStoring(const Key& key) {
  auto node = storing_.extract(key);
  return node ? std::optional(std::move(node.mapped())) : std::nullopt;
}

void WriteThrough::Wake(const Key& key, Resume resume) {
  auto node = waiting_.empty() ? decltype(waiting_)::node_type() : waiting_.extract(key);
  if (!node) return;
  resume(node.mapped());
  if (!node.mapped().empty()) waiting_.insert(std::move(node));
}

void WriteThrough::WakeEach(Resume resume) {
  std::vector<Key> keys;
  for (const auto& [key, tasks] : waiting_) keys.push_back(key);
  for (const Key& key : keys) Wake(key, resume);
}

void WriteThrough::Abandon() {
  Tasks& ready = waiters_.ready();
  for (auto& [key, storing] : storing_) ready.splice(ready.end(), storing.task);
  for (auto& [key, tasks] : waiting_) ready.splice(ready.end(), tasks);
  storing_.clear();
  waiting_.clear();
}

}  // namespace weir
