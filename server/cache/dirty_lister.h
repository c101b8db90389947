#pragma once

#include "base/admin.h"
#include "server/cache/shard/shard_set.h"

namespace weir {

// Lists the keys whose values their stores lack, a page at a time.
//
// It goes through each shard in the order of EntryTable::Visit(), which no write changes. So a
// cursor is only a position: it holds nothing, and a key that is dirty throughout is listed once.
// Runs on the control executor, in bounded steps.
class DirtyLister {
 public:
  DirtyLister(const Runtime& runtime, const StoreStates& stores, ShardSet& shards)
      : runtime_(runtime), stores_(stores), shards_(shards) {}

  void List(const DirtyQuery& query, std::span<const StoreId> stores,
            Callback<absl::StatusOr<DirtyPage>> done);

 private:
  struct Listing {
    StoreSet stores = 0;
    size_t limit = 0;
    uint32_t shard = 0;
    uint64_t position = 0;
    DirtyPage page;
    Callback<absl::StatusOr<DirtyPage>> done;
  };

  void Continue(Listing listing);
  void Step(Shard& shard, Listing& listing) const;
  std::string CursorOf(const Listing& listing) const;

  const Runtime runtime_;
  const StoreStates& stores_;
  ShardSet& shards_;
};

}  // namespace weir
