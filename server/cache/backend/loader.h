#pragma once

#include <deque>

#include "server/cache/shard/shard_set.h"
#include "server/claims/claim_keeper.h"

namespace weir {

// Takes the loads that the shards ask of one store, and makes them in batches: at once while the
// store has calls to spare, else together at even intervals. A block is a call of its own. A failed
// load is not tried again. The thread on which the store answers delivers the items.
//
// Thread-safe.
class Loader {
 public:
  static constexpr size_t kMaxWaiting = 100'000;

  Loader(const Runtime& runtime, size_t max_value, ShardSet& shards, StoreState& state,
         Store& store, ClaimKeeper& claim)
      : runtime_(runtime),
        max_value_(max_value),
        shards_(shards),
        state_(state),
        store_(store),
        claim_(claim) {}

  // Takes those of the requests that are for this store. No shard's lock may be held.
  void Add(std::vector<LoadRequest>& requests);

 private:
  using Batch = std::vector<LoadRequest>;  // It holds keys, or one block.

  void Pump();
  Batch TakeBatch(Time oldest, Batch& overdue);
  bool AwaitsTurn(size_t concurrent_loads) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void SendFenced(Batch batch);
  void Send(Batch batch, bool cacheable);
  void DeliverKeys(Batch batch, Store::Loaded loaded, std::optional<Time> as_of);
  void DeliverBlock(const LoadRequest& request, Store::LoadedBlock loaded,
                    std::optional<Time> as_of);
  absl::StatusOr<Item> Judge(const LoadRequest& request, absl::StatusOr<Item> item);
  void Fail(const Batch& batch, const absl::Status& error);
  void EndCall(Duration took);

  const Runtime runtime_;
  const size_t max_value_;
  ShardSet& shards_;
  StoreState& state_;
  Store& store_;
  ClaimKeeper& claim_;  // It is used on the control executor alone.

  Mutex mutex_;
  std::deque<LoadRequest> keys_ ABSL_GUARDED_BY(mutex_);
  std::deque<LoadRequest> blocks_ ABSL_GUARDED_BY(mutex_);
  size_t in_flight_ ABSL_GUARDED_BY(mutex_) = 0;
  bool blocks_first_ ABSL_GUARDED_BY(mutex_) = false;  // Keys and blocks take turns.
  Time last_began_ ABSL_GUARDED_BY(mutex_);
  Duration last_took_ ABSL_GUARDED_BY(mutex_) = {};
  Time alarm_ ABSL_GUARDED_BY(mutex_);  // Pump() is called then.
};

}  // namespace weir
