#pragma once

#include "base/rejections.h"
#include "server/cache/shard/shard_set.h"

namespace weir {

// The operator's view of a cache's rejected records. Thread-safe.
class RejectedRecords final : public Rejections {
 public:
  // `cache` is asked to flush.
  RejectedRecords(Context& context, const ShardSet& shards, KeyValue& cache);

  void ListRejected(KeySelection selection, const CallOptions& options,
                    Callback<absl::StatusOr<RejectionList>> done) override;
  void RetryRejected(KeySelection selection, const CallOptions& options,
                     Callback<absl::StatusOr<uint64_t>> done) override;
  void DropRejected(KeySelection selection, const CallOptions& options,
                    Callback<absl::StatusOr<uint64_t>> done) override;

 private:
  // All of them, by store and key.
  absl::StatusOr<std::vector<Rejection>> Select(KeySelection selection) const;
  absl::StatusOr<uint64_t> Change(const KeySelection& selection,
                                  bool (DirtyEntries::*change)(const Key&)) const;

  Context& context_;
  const ShardSet& shards_;
  KeyValue& cache_;
};

}  // namespace weir
