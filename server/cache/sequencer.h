#pragma once

#include <deque>
#include <functional>
#include <unordered_map>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "server/cache/activity.h"
#include "server/cache/shard/counters.h"
#include "server/cache/dirty_entries.h"

namespace weir {

// Gives each operation on one shard's keys its place in its key's history, and answers it.
//
// A task either finishes, becomes pending, or waits. A task that waits has changed nothing, and
// whenever something happens to its key it is simply tried again from the start.
//
// Not thread-safe.
class Sequencer {
 public:
  // Each call here has one more result, to be told with Call::Finish() outside the lock.
  using Finished = absl::InlinedVector<std::shared_ptr<Call>, 1>;
  // Is called by the journal, and must take the shard's lock and call Committed().
  using OnCommit = std::function<void(const journal::Commit&)>;

  Sequencer(Context& context, Residents& residents, BlockLayer& blocks, FlashCopies& flash,
            DirtyEntries& dirty, std::vector<Counters>& counters, OnCommit on_commit);

  // Gives an operation its result if it is a Get that only needs its entry, as most are. That is
  // for the caller to tell the call. If false, the operation is to be started.
  bool Hit(Call& call, size_t index, const Key& key);
  void Start(Task task);
  Finished TakeFinished() { return std::exchange(finished_, {}); }

  // What tasks wait for.
  void Committed(const journal::Commit& commit);  // Of the oldest change in the journal's hands.
  // Without `as_of`, the time at which the store had the item, it is not cached.
  void Loaded(const Key& key, uint64_t token, const absl::StatusOr<Item>& item,
              std::optional<Time> as_of);
  void LoadedBlock(const BlockLoad& load, absl::StatusOr<BlockCopy> copy,
                   std::optional<Time> as_of);
  void LoadedFromFlash(const Key& key, uint64_t token, const FlashCopies::Found& found);
  void StoredDirectly(const Key& key, const absl::Status& status);
  // The key is no longer dirty.
  void Settled(const Key& key);
  // Tries the store's tasks that wait for room: each of them, or until one has to wait again.
  void RetryStalled(StoreId store, bool each);

  // Keeps the loads in flight from being cached, or given to later tasks.
  void CancelLoad(const Key& key);
  void CancelLoads(StoreId store);

  bool HasPendingWrite(const Key& key) const;
  // Fails every task, and heeds nothing that they waited for. The phase must be kClosed.
  void Close();

  // For tests: adds what the pending writes are charged.
  void AddPendingUsage(std::vector<Usage>& by_store) const;

 private:
  // The outcome of a load, for the tasks that are tried again because of it.
  struct Load {
    uint64_t token;
    bool current;  // Not cancelled.
    const absl::StatusOr<Item>& item;
    bool from_flash;
  };

  Activity* Find(const Key& key) const;
  Activity& FindOrAdd(const Key& key);
  void Resume(Activity& activity, const Load* load = nullptr);
  void ForgetIfIdle(Activity& activity);

  // Those that give a bool have taken the task if it is true.
  absl::Status CheckAllowed(const Task& task) const;
  void Advance(Task task, const Load* load);
  bool WaitForTurn(Task& task, const Activity* activity);
  bool AwaitsStore(const Key& key) const;
  absl::uint128 RequestOf(const Task& task) const;
  static bool SeesPending(const Task& task, const Activity* activity);
  bool AnswerRepeat(Task& task, Activity* activity);
  bool WaitForRoom(Task& task);
  void Observe(const Task& task, const Item& read, const Item& written);
  void Carry(Pending pending, Activity* activity);
  bool WritesDirectly(const Task& task) const;
  void WriteDirectly(Pending pending);
  void Journal(Pending pending);
  static Usage UsageOfPending(const Item& written);
  Time DirtySince(const Activity& activity, Time now) const;
  Activity& TakeCommitted();
  void Conclude(Activity& activity, Pending& pending, const journal::Commit& commit);

  absl::StatusOr<Item> Read(Task& task, const Activity* activity, const Load* load);
  void Count(Task& task, bool in_memory, bool in_flash);
  static bool MayUseBlock(const Key& key, const Activity* activity);
  Item ReadBlock(Task& task);
  void WaitForLoad(Task task);
  absl::Status BeginLoad(const Task& task, const Activity& activity, uint64_t token);
  absl::Status LoadAlone(const Key& key, uint64_t token, Time requested);
  void Deliver(const Key& key, uint64_t token, const absl::StatusOr<Item>& item,
               std::optional<Time> as_of, bool from_flash = false);

  void Wait(Task task);
  void Stall(Task task, const absl::Status& reason);
  void Refuse(Task task, absl::Status reason);
  void Fail(Task task, absl::Status status);
  void Finish(Pending pending);

  Context& context_;
  Residents& residents_;
  BlockLayer& blocks_;
  FlashCopies& flash_;
  DirtyEntries& dirty_;
  std::vector<Counters>& counters_;  // By store.
  const OnCommit on_commit_;

  // Not an Abseil table, whose order differs from run to run: a seed must replay exactly.
  std::unordered_map<Key, std::unique_ptr<Activity>, Key::Hash> activities_;
  std::vector<std::deque<Activity*>> stalled_;  // By store.
  std::deque<Activity*> committing_;            // For each change that the journal has, in order.
  size_t expected_ = 0;                         // So many at its front have been prefetched.
  uint64_t last_token_ = 0;
  uint64_t last_segment_ = 0;
  bool closed_ = false;
  Finished finished_;
};

}  // namespace weir
