#pragma once

#include "server/cache/backend/backend.h"

namespace weir {

// Readers treat an expired key as deleted from its deadline on. This class later makes that so: it
// takes such keys out of memory, and has the stores' rows deleted. Runs on the control executor,
// until the stores are closed.
class Expirer {
 public:
  Expirer(const Runtime& runtime, ShardSet& shards, journal::Journal& journal, Backends& backends)
      : runtime_(runtime), shards_(shards), journal_(journal), backends_(backends) {}

  void Start();

 private:
  // This is one pass over a store's expired rows.
  struct Sweep {
    Backend& backend;
    Store::ListQuery query;
    bool failing = false;
  };

  void ExpireEntries(size_t shard);

  void SweepAfter(Duration delay, Sweep sweep);
  void ListRows(Sweep sweep);
  void DeleteRows(Sweep sweep, const absl::StatusOr<GuardedPage>& listed);
  void GoOn(Sweep sweep);

  const Runtime runtime_;
  ShardSet& shards_;
  journal::Journal& journal_;
  Backends& backends_;
};

}  // namespace weir
