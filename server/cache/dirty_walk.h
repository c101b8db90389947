#pragma once

#include "server/cache/shard/shard_set.h"

namespace weir {

// Goes through the dirty entries of some stores, shard by shard, in the order of
// EntryTable::Visit(). No write changes that order, so a key that is dirty throughout is visited
// once, and a walk can go on later from a bare position.
//
// It runs on the control executor, in bounded steps, and pauses by itself after some of them.
struct DirtyWalk {
  struct Position {
    uint32_t shard = 0;
    uint32_t within = 0;
  };

  // `done` is given where to go on, or nothing at the end.
  static void Run(Executor& control, ShardSet& shards, DirtyWalk walk);

  StoreSet stores = 0;
  Position position;
  // It is called under the shard's lock, and says whether it wants more. It may get a few anyway.
  absl::AnyInvocable<bool(const Entry&)> visit;
  Callback<std::optional<Position>> done;
  int steps_left = 256;
};

}  // namespace weir
