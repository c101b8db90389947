#pragma once

#include <memory>

#include "policies/eviction_policy.h"

namespace weir {

// Sorts keys into kinds by their past, learns what keeping each kind saves at each age, and evicts
// the entry of a random sample that is expected to save least per byte and unit of time. It extends
// "LHD: Improving Cache Hit Rate by Maximizing Hit Density" to writebacks.
//
// It remembers up to four evicted keys per entry. They keep their kind, and show the reuses that
// eviction would otherwise hide.
std::unique_ptr<EvictionPolicy> MakeLearned(uint64_t seed);

}  // namespace weir
