#include "policies/two_layers.h"

namespace weir {

void TwoLayers::Resize(uint64_t item_capacity, uint64_t block_capacity) {
  item_capacity_ = item_capacity;
  block_capacity_ = block_capacity;
  items_.SetCapacity(item_capacity / one_in_);
  blocks_.SetCapacity(block_capacity / one_in_);
}

TwoLayers::Outcome TwoLayers::Read(const LayerAccess& access) {
  if (Write(access)) return Outcome::kItemHit;
  if (access.block_size == 0) return Outcome::kItemLoad;
  if (blocks_.Touch(access.block)) return Outcome::kBlockHit;
  if (access.block_size > block_capacity_) return Outcome::kItemLoad;
  blocks_.Add(access.block, access.block_size);
  return Outcome::kBlockLoad;
}

bool TwoLayers::Write(const LayerAccess& access) {
  if (items_.Touch(access.item)) return true;
  if (access.item_size <= item_capacity_) items_.Add(access.item, access.item_size);
  return false;
}

}  // namespace weir
