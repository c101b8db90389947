#pragma once

#include "server/cache/shard/shard_set.h"

namespace weir {

// Puts what recovery has found back into the cache. Entries are evicted and stored as ever, so the
// journal may hold more than the memory does.
//
// Runs on the control executor. If the cache is closed meanwhile it stops, without calling back.
class Replay {
 public:
  // Every store that `recovery` has writes for must be among `stores`.
  Replay(const Runtime& runtime, ShardSet& shards, const StoreStates& stores,
         journal::Recovery& recovery);

  void Run(Callback<absl::Status> done);
  uint64_t restored() const { return restored_; }
  // Whether any row was written before one of the store's `columns` was added.
  bool HasPartialRows(StoreId store) const { return (partial_ & SetOf(store)) != 0; }

 private:
  // These are the writes of the batch that belong to one shard.
  struct Part {
    std::vector<Key> keys;
    std::vector<journal::RecoveredWrite*> writes;
    size_t restored = 0;
  };
  using Writes = absl::StatusOr<std::vector<journal::RecoveredWrite>>;

  void Read();
  void Continue();
  // Gives the store of a write that has to wait for room, or null.
  const StoreState* Restore(size_t shard);

  const Runtime runtime_;
  ShardSet& shards_;
  const StoreStates& stores_;
  journal::Recovery& recovery_;
  Callback<absl::Status> done_;
  std::optional<Writes> read_;  // The disk reads these while the ones before them are restored.
  bool awaits_read_ = false;
  bool told_of_wait_ = false;
  Writes batch_;
  std::vector<Part> parts_;  // These are by shard.
  // All ages are counted from one moment, so that writes stay in the order of their times.
  const Time now_ = runtime_.Now();
  const WallTime wall_ = runtime_.clock.WallNow();
  uint64_t restored_ = 0;
  StoreSet partial_ = 0;
};

}  // namespace weir
