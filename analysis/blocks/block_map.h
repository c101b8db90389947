#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "analysis/simulator/workload.h"
#include "policies/two_layers.h"

namespace weir {

// The blocks of a workload's keys, by the rule `by: number`. A key with no number is in none.
class BlockMap {
 public:
  static constexpr uint64_t kMaxBlockSize = 65'536;

  BlockMap(std::span<const KeyPlace> places, uint64_t block_size);

  uint64_t block_size() const { return block_size_; }
  // Blocks are numbered densely from 0. A key that is in none has a number to itself.
  uint32_t BlockOf(uint32_t key) const { return spots_[key].block; }
  LayerAccess AccessTo(uint32_t key) const {
    const Spot spot = spots_[key];
    return {.item = spot.block * block_size_ + spot.offset,
            .block = spot.block,
            .block_size = spot.in_block ? block_size_ : 0};
  }

 private:
  struct Spot {
    uint32_t block = 0;
    uint16_t offset = 0;
    bool in_block = false;
  };

  uint64_t block_size_;
  std::vector<Spot> spots_;  // By key.
};

}  // namespace weir
