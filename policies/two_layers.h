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

// A request, as a cache with blocks sees it. Sizes are in any one unit.
struct LayerAccess {
  uint64_t item = 0;
  uint64_t item_size = 1;
  uint64_t block = 0;       // For an item of no block, its own id again.
  uint64_t block_size = 0;  // 0 for an item of no block.
};

// Item-Block Layered Partitioning, from "Spatial Locality and Granularity Change in Caching": an
// LRU layer of items in front of an LRU layer of blocks. It holds ids alone. Not thread-safe.
class TwoLayers {
 public:
  enum class Outcome : uint8_t { kItemHit, kBlockHit, kItemLoad, kBlockLoad };

  // For a cache that is given the requests of only one block in `one_in`. Its layers are that many
  // times smaller, but still take whatever the full-sized ones could.
  explicit TwoLayers(uint64_t one_in = 1) : one_in_(one_in) {}

  // Of the full-sized layers.
  void Resize(uint64_t item_capacity, uint64_t block_capacity);

  // Only a miss of the item layer touches the order of the blocks.
  Outcome Read(const LayerAccess& access);
  // A write loads nothing, and leaves the blocks alone. True if the item was there.
  bool Write(const LayerAccess& access);

  const LruSet& items() const { return items_; }
  const LruSet& blocks() const { return blocks_; }

 private:
  uint64_t one_in_;
  uint64_t item_capacity_ = 0;
  uint64_t block_capacity_ = 0;
  LruSet items_;
  LruSet blocks_;
};

}  // namespace weir
