#pragma once

#include <memory>

#include "policies/eviction_policy.h"

namespace weir {

// Evicts the least recently used entry, whatever its size and cost.
std::unique_ptr<EvictionPolicy> MakeLru();

}  // namespace weir
