#pragma once

#include <cstdint>

#include "absl/functional/function_ref.h"
#include "base/item.h"

namespace weir {

// What the cache asks of the process's allocator, which keeps small objects of one size together
// in slabs. A few objects that live long keep their whole slabs resident.
class Allocator {
 public:
  virtual ~Allocator() = default;

  // Gives the bytes that are unused in slabs which are in use.
  virtual int64_t Waste() = 0;
  // Runs `work`, whose new objects fill the gaps of a few slabs instead of taking the places of
  // those that it has just freed.
  virtual void Pack(absl::FunctionRef<void()> work) = 0;
};

// Replaces the item by a new copy, unless it is so large that it shares no slab.
inline void Reallocate(Item& item) {
  constexpr size_t kLeastUnshared = size_t{16} << 10;
  if (item.AllocatedBytes() >= kLeastUnshared) return;
  item = Item(item.key(), item.found() ? std::optional(item.value()) : std::nullopt, item.expiry());
}

}  // namespace weir
