#pragma once

#include <vector>

#include "server/claims/claim_keeper.h"
#include "server/cache/shard/shard_set.h"

namespace weir {

// Takes the loads that the shards ask of one store, and makes them in batches: at once while the
// store has a call to spare, else together when it has. A block is a call of its own. A failed load
// is not tried again.
//
// Runs on the control executor.
class Loader {
 public:
  Loader(Context& context, const ShardSet& shards, StoreState& state, Store& store,
         ClaimKeeper& claim);

 private:
  using Batch = std::vector<LoadRequest>;  // Of keys, or of one block.

  void Pump();
  Batch Collect();
  Batch Collect(Inbox<LoadRequest>& inbox, size_t most);
  void Send(Batch batch);
  void DeliverBlock(const LoadRequest& request, Store::LoadedBlock loaded,
                    std::optional<Time> as_of);
  void Fail(const LoadRequest& request, const absl::Status& error);
  absl::Status Report(const absl::Status& status);
  absl::Status ExplainKey(const LoadRequest& request, const absl::Status& error);
  void EndCall();
  void Deliver(Batch batch, const Store::Loaded& loaded, std::optional<Time> as_of);
  void Answer(const LoadRequest& request, const absl::StatusOr<Item>& item,
              std::optional<Time> as_of);

  Context& context_;
  const ShardSet& shards_;
  StoreState& state_;
  Store& store_;
  ClaimKeeper& claim_;
  size_t in_flight_ = 0;
  bool blocks_first_ = false;  // Keys and blocks take turns.
};

}  // namespace weir
