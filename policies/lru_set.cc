#include "policies/lru_set.h"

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

}  // namespace weir
