#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "analysis/blocks/block_map.h"

namespace weir {

// The locality functions of "Spatial Locality and Granularity Change in Caching" at one point.
struct Locality {
  uint64_t n = 0;
  uint64_t f = 0;  // The most distinct keys in any n consecutive requests.
  uint64_t g = 0;  // The most distinct blocks.
};

// The most distinct ids in any `window` consecutive ones.
uint64_t MostDistinct(std::span<const uint32_t> ids, uint64_t window);

// At n = 4, 16, 64 and so on, and at the length of the trace. It takes the first ten million
// requests.
absl::StatusOr<std::vector<Locality>> MeasureLocality(const Workload& workload,
                                                      const BlockMap& blocks);

}  // namespace weir
