#pragma once

#include <cstdint>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "policies/handle_lists.h"

namespace weir {

// The ids of what an LRU cache would hold. Not thread-safe.
class LruSet {
 public:
  // The index at its emptiest, the member, its links and the free list.
  static constexpr size_t kBytesPerMember = 39 + 16 + HandleLists::kBytesPerHandle + sizeof(Handle);

  // If the id is a member, makes it the newest.
  bool Touch(uint64_t id);
  // The id must not be a member. Evicts the oldest until it fits, or is alone.
  void Add(uint64_t id, uint64_t size);
  // Evicts at once what no longer fits.
  void SetCapacity(uint64_t capacity);

  uint64_t capacity() const { return capacity_; }
  uint64_t used() const { return used_; }
  size_t members() const { return order_.size; }

 private:
  struct Member {
    uint64_t id = 0;
    uint64_t size = 0;
  };

  void EvictFor(uint64_t size);

  uint64_t capacity_ = 0;
  uint64_t used_ = 0;
  absl::flat_hash_map<uint64_t, Handle> index_;
  std::vector<Member> members_;
  std::vector<Handle> free_;
  HandleLists links_;
  HandleList order_;
};

}  // namespace weir
