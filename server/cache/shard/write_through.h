#pragma once

#include <unordered_map>

#include "server/cache/shard/entries.h"
#include "server/cache/shard/pending_writes.h"
#include "server/cache/shard/waiters.h"
#include "server/keyspace/operations.h"

namespace weir {

// The rules of one shard's write_through keys. Such a key takes one write at a time, and shows no
// value that its store has not got, unless the store has rejected it. Not thread-safe.
class WriteThrough {
 public:
  // A write that the store has yet to confirm.
  struct Storing {
    Tasks task;
    Decision decision;
    std::optional<journal::Answer> answer;
  };

  WriteThrough(const Entries& entries, const PendingWrites& pending, Waiters& waiters,
               Outbox& outbox)
      : entries_(entries), pending_(pending), waiters_(waiters), outbox_(outbox) {}

  // Whether the key's last write went by the journal, and is not in the store yet.
  bool AwaitsWriteback(const Key& key) const;
  // Whether the task must wait for another write to its key to end.
  bool AwaitsWrite(const Task& task) const;
  bool IsStoring(const Key& key) const;
  bool IsStoringAny(StoreId store) const;
  // Whether the task's write bypasses the journal.
  bool IsDirect(const Task& task) const;

  // These two take the first task of the list.
  void Queue(Tasks& list);
  void Send(Tasks& list, Decision decision, std::optional<journal::Answer> answer);
  // Gives back the write that Send() took, if the shard has not been closed since.
  std::optional<Storing> TakeStoring(const Key& key);

  // Has `resume` try the tasks that wait for their turn on one key, or on each.
  using Resume = absl::FunctionRef<void(Tasks& waiting)>;
  void Wake(const Key& key, Resume resume);
  void WakeEach(Resume resume);
  bool AnyWaiting() const { return !waiting_.empty(); }
  // Makes every task ready, whatever it waits for.
  void Abandon();

 private:
  const Entries& entries_;
  const PendingWrites& pending_;
  Waiters& waiters_;
  Outbox& outbox_;
  // The keys' bytes are those of their KeyWaiters, which outlive their tasks here.
  std::unordered_map<Key, Storing, Key::Hash> storing_;
  std::unordered_map<Key, Tasks, Key::Hash> waiting_;
};

}  // namespace weir
