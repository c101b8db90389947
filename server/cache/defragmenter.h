#pragma once

#include "server/cache/memory/allocator.h"
#include "server/cache/shard/shard_set.h"

namespace weir {

// Gives back the memory that entries leave behind. It goes round the shards in bounded steps, and
// has each drop the slots that it does not need. When the allocator wastes too much, the round also
// reallocates the small items, which empties the slabs that a few of them were keeping.
//
// Runs on the control executor.
class Defragmenter {
 public:
  // Without an allocator, nothing is reallocated.
  Defragmenter(Executor& control, ShardSet& shards, Allocator* allocator)
      : control_(control), shards_(shards), allocator_(allocator) {}

  void Start() { BeginRound(); }
  void Stop() { stopped_ = true; }

 private:
  struct Position {
    size_t shard = 0;
    size_t slot = 0;
    size_t block = 0;
  };

  void BeginRound();
  void Continue(Position at);
  // It is false if the shard has nothing left to do.
  bool Step(Shard& shard, Position& at);

  Executor& control_;
  ShardSet& shards_;
  Allocator* const allocator_;
  int64_t waste_ = 0;          // It is as of the start of the round.
  int64_t lasting_waste_ = 0;  // Reallocating has not removed this much.
  bool repacking_ = false;
  bool stopped_ = false;
};

}  // namespace weir
