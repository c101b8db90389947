#pragma once

#include <cstdint>
#include <span>
#include <vector>

namespace weir {

struct FlowArc {
  int from = 0;
  int to = 0;
  int64_t capacity = 0;
  int64_t cost = 0;  // Each unit of flow pays it.
};

// Gives each arc's part in a cheapest flow that meets each node's `supply`; a demand is negative.
// Such a flow must exist. This is the one place that includes LEMON.
std::vector<int64_t> MinCostFlow(std::span<const int64_t> supply, std::span<const FlowArc> arcs);

}  // namespace weir
