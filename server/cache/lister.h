#pragma once

#include "base/admin.h"
#include "server/cache/backend/backend.h"
#include "server/cache/dirty_walk.h"

namespace weir {

// Answers ListDirty and Scan, a page at a time. A cursor is only a position, with a check that
// depends on the run and on the request. Runs on the control executor.
//
// A Scan lists the dirty keys first, and then the store's. A key that exists throughout is either
// dirty when the first part passes it, or is in the store from then on.
class Lister {
 public:
  // `cache` is asked for the few keys whose rows cannot be trusted or came without their values.
  Lister(const Runtime& runtime, const Limits& limits, ShardSet& shards, journal::Journal& journal,
         Backends& backends, KeyValue& cache)
      : runtime_(runtime),
        limits_(limits),
        shards_(shards),
        journal_(journal),
        backends_(backends),
        cache_(cache) {}

  void ListDirty(const DirtyQuery& query, std::span<const StoreId> stores,
                 Callback<absl::StatusOr<DirtyPage>> done);
  void Scan(ScanQuery query, StoreId store, Time deadline, Callback<absl::StatusOr<ScanPage>> done);

 private:
  struct Scanning;
  using Shared = std::shared_ptr<Scanning>;

  std::string Seal(std::string position, std::string_view request) const;
  absl::StatusOr<std::string_view> Unseal(std::string_view cursor, std::string_view request) const;

  void ScanDirty(const Shared& scan, DirtyWalk::Position from);
  void ScanStore(const Shared& scan);
  void Overrule(const Shared& scan, const GuardedPage& listed);
  void Reread(const Shared& scan, std::vector<Item> keys, bool last);
  void Finish(Scanning& scan, bool last) const;

  const Runtime runtime_;
  const Limits& limits_;
  ShardSet& shards_;
  journal::Journal& journal_;
  Backends& backends_;
  KeyValue& cache_;
};

}  // namespace weir
