#pragma once

#include <algorithm>
#include <map>
#include <vector>

#include "analysis/simulator/model.h"

namespace weir {

enum class Bypass : bool { kForbidden, kAllowed };

// The least cost of a tiny trace, by trying every content of the cache after every request. Each
// key has one size. A writeback is charged to the write that makes its entry dirty.
inline double OptimalCost(const std::vector<TraceEvent>& events, const CacheModel& model,
                          Bypass bypass) {
  using Keys = unsigned;  // A bit for each.
  std::map<Keys, uint64_t> sizes;
  for (const TraceEvent& event : events) sizes[1U << event.key] = event.size;
  const auto fits = [&](Keys keys) {
    uint64_t total = 0;
    for (const auto& [key, size] : sizes) total += (keys & key) != 0 ? size : 0;
    return total <= model.capacity;
  };

  std::map<std::pair<Keys, Keys>, double> costs = {{{0, 0}, 0}};  // By cached and dirty keys.
  for (const TraceEvent& event : events) {
    const Keys key = 1U << event.key;
    decltype(costs) next;
    for (auto [state, cost] : costs) {
      auto [cached, dirty] = state;
      const bool loads = !event.write || model.write_miss == WriteMiss::kLoad;
      if ((cached & key) == 0 && loads) cost += model.read.price;
      if ((dirty & key) == 0 && event.write) cost += model.write.price;
      cached |= key;
      dirty |= event.write ? key : 0;
      for (Keys kept = 0; kept <= cached; ++kept) {
        if ((kept & ~cached) != 0 || !fits(kept)) continue;
        if (bypass == Bypass::kForbidden && (kept & key) == 0) continue;
        double& least = next.try_emplace({kept, dirty & kept}, cost).first->second;
        least = std::min(least, cost);
      }
    }
    costs = std::move(next);
  }
  return std::ranges::min_element(costs, {}, &decltype(costs)::value_type::second)->second;
}

}  // namespace weir
