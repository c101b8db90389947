#pragma once

#include "base/admin.h"
#include "server/cache/shard/shard_set.h"

namespace weir {

// The operator's view of a cache's rejected records. A selection is given with its stores, as
// ValidateSelection() leaves them. Runs on the control executor, since a drop adds marks.
class RejectedRecords {
 public:
  RejectedRecords(const Runtime& runtime, const StoreStates& stores, ShardSet& shards,
                  journal::Journal& journal)
      : runtime_(runtime), stores_(stores), shards_(shards), journal_(journal) {}

  // Gives all of them, by store and key.
  std::vector<Rejection> Select(const KeySelection& selection, std::span<const StoreId> stores);

  // These give the number of records. Those that are retried have yet to be stored, and the journal
  // has yet to be tidied of those that are dropped.
  absl::StatusOr<uint64_t> Retry(const KeySelection& selection, std::span<const StoreId> stores);
  absl::StatusOr<uint64_t> Drop(const KeySelection& selection, std::span<const StoreId> stores);

 private:
  absl::StatusOr<uint64_t> Change(const KeySelection& selection, std::span<const StoreId> stores,
                                  absl::FunctionRef<void(Entries&, const Key&)> change);

  const Runtime runtime_;
  const StoreStates& stores_;
  ShardSet& shards_;
  journal::Journal& journal_;
};

}  // namespace weir
