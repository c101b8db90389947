#include "policies/two_layers.h"

namespace weir {

bool LruSet::Touch(uint64_t id) {
  const auto found = index_.find(id);
  if (found == index_.end()) return false;
  links_.Unlink(order_, found->second);
  links_.Append(order_, found->second);
  return true;
}

void LruSet::Add(uint64_t id, uint64_t size) {
  EvictFor(size);
  if (free_.empty()) {
    free_.push_back(static_cast<Handle>(members_.size()));
    members_.emplace_back();
  }
  const Handle handle = free_.back();
  free_.pop_back();
  members_[handle] = {id, size};
  index_.emplace(id, handle);
  links_.Append(order_, handle);
  used_ += size;
}

void LruSet::SetCapacity(uint64_t capacity) {
  capacity_ = capacity;
  EvictFor(0);
}

void LruSet::EvictFor(uint64_t size) {
  while (order_.size > 0 && used_ + size > capacity_) {
    const Handle oldest = order_.oldest;
    links_.Unlink(order_, oldest);
    index_.erase(members_[oldest].id);
    used_ -= members_[oldest].size;
    free_.push_back(oldest);
  }
}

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
