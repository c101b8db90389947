#pragma once

#include <memory>
#include <vector>

#include "server/cache/shard/shard.h"

namespace weir {

// All the shards, and what takes more than one of them. Thread-safe.
class ShardSet {
 public:
  explicit ShardSet(Context& context);

  size_t size() const { return shards_.size(); }
  Shard::Locked Lock(size_t index) const { return shards_[index]->Lock(); }
  Shard::Locked Lock(const Key& key) const { return Lock(context_.placement.ShardOf(key)); }

  // Tries each of the store's tasks that wait for room, which fails those that have waited too
  // long.
  void ReviewStalled(StoreId store) const;
  // Drops the store's blocks and copies in flash, and its clean entries a few at a time.
  void Invalidate(StoreId store) const;
  void Close() const;
  // Evicts what is over the limits, and for a block of so many bytes if one is coming.
  void MakeRoom(int64_t block_bytes = 0) const;

  // Over all shards, but not at one instant.
  Usage UsageOf(StoreId store) const;
  Time OldestDirtySince(StoreId store) const;
  uint64_t OldestSegment() const;
  uint64_t CountFlashItems() const;
  void AddTo(StoreStats& stats, const StoreState& store) const;

  absl::Status Audit() const;

 private:
  void Rebalance();
  bool EvictOldestBlock() const;
  bool EvictFromFullest(size_t count, int64_t incoming) const;

  Context& context_;
  std::vector<std::unique_ptr<Shard>> shards_;
  size_t first_to_wake_ = 0;  // On the control executor.
};

}  // namespace weir
