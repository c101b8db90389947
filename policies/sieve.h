#pragma once

#include <memory>

#include "policies/eviction_policy.h"

namespace weir {

// From "SIEVE is Simpler than LRU". A hand moves from old entries to new ones. It spares, once and
// in place, each entry that was used since it last came by.
std::unique_ptr<EvictionPolicy> MakeSieve();

}  // namespace weir
