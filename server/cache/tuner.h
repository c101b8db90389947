#pragma once

#include "server/cache/options.h"
#include "server/cache/shard/shard_set.h"

namespace weir {

// Gives a running cache new settings. Runs on the control executor.
class Tuner {
 public:
  Tuner(Executor& control, StoreStates& stores, ShardSet& shards)
      : control_(control), stores_(stores), shards_(shards) {}

  // See Cache::Reconfigure(). Flash cannot be turned on or off, or resized.
  void Apply(const CacheOptions& options, const std::vector<StoreOptions>& stores);

 private:
  void ApproachSize();

  Executor& control_;
  StoreStates& stores_;
  ShardSet& shards_;
  MemoryOptions goal_;
  bool shrinking_ = false;
};

}  // namespace weir
