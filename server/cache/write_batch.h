#pragma once

#include <optional>
#include <vector>

#include "server/cache/flusher.h"
#include "server/cache/shard_set.h"

namespace weir {

// One item of a write to a store.
struct Outgoing {
  DirtyValue value;  // Of a direct write, the item alone.
  WritebackReason reason = WritebackReason::kWriteThrough;

  bool direct() const { return value.sequence == 0; }
};

using WriteBatch = std::vector<Outgoing>;

// Chooses what one store is sent next: direct writes, then entries that were evicted or flushed by
// key, and those that are due by their age, a flush of everything, or the room that they take.
//
// Runs on the control executor.
class BatchCollector {
 public:
  BatchCollector(Context& context, const ShardSet& shards, StoreState& state, size_t max_items);

  // Empty if nothing is due. Entries that were dirty by `aged_by` have reached their age.
  WriteBatch Collect(std::optional<Time> aged_by, std::optional<Flusher::Barrier> flush);
  // Makes later batches smaller if the store was slow with this one, and larger if it was quick.
  void Adapt(const WriteBatch& batch, Duration took);

 private:
  using Source = absl::FunctionRef<void(DirtyEntries&, DirtyEntries::Taker)>;

  bool Full() const { return batch_.size() >= max_items_ || bytes_ >= wanted_bytes_; }
  void Add(Outgoing outgoing);
  void TakeQueued();
  void TakeOldest(Time dirty_by, WritebackReason reason);
  void TakeExcess(int64_t bytes, WritebackReason reason);
  void TakeFromShards(Source source);

  Context& context_;
  const ShardSet& shards_;
  StoreState& state_;
  const size_t most_items_;  // That the store takes.
  size_t max_items_;
  int64_t max_bytes_;
  size_t next_shard_ = 0;
  bool queued_first_ = false;

  WriteBatch batch_;
  int64_t bytes_ = 0;
  int64_t wanted_bytes_ = 0;
};

}  // namespace weir
