#pragma once

#include <vector>

#include "server/cache/shard/shard_set.h"

namespace weir {

// Gives a running cache new settings. Runs on the control executor.
class Tuner {
 public:
  Tuner(Context& context, const ShardSet& shards) : context_(context), shards_(shards) {}

  // As Cache::Reconfigure().
  void Apply(const CacheOptions& options, const std::vector<StoreOptions>& stores);

 private:
  void ApproachSize();

  Context& context_;
  const ShardSet& shards_;
  MemoryOptions goal_;
  bool shrinking_ = false;
};

}  // namespace weir
