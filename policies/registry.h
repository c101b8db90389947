#pragma once

#include <cstdint>
#include <memory>
#include <string_view>
#include <vector>

#include "policies/eviction_policy.h"

namespace weir {

// The names that `memory.policy` and `weir simulate --policy` accept for online policies.
std::vector<std::string_view> EvictionPolicyNames();

// Null if no policy has that name. Equal seeds and equal events give equal victims.
std::unique_ptr<EvictionPolicy> MakeEvictionPolicy(std::string_view name, uint64_t seed);

}  // namespace weir
