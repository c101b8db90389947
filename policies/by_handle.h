#pragma once

#include <vector>

#include "policies/eviction_policy.h"

namespace weir {

inline constexpr Handle kNoHandle = UINT32_MAX;

// Grows a vector that is indexed by handles until it has an element for `handle`.
template <typename T>
void MakeRoomFor(Handle handle, std::vector<T>& by_handle) {
  if (handle >= by_handle.size()) by_handle.resize(size_t{handle} + 1);
}

}  // namespace weir
