#pragma once

#include <cstdint>
#include <span>

#include "base/stats.h"

namespace weir {

// The headline figures of one store, or of several together.
struct Totals {
  uint64_t hits = 0;
  uint64_t misses = 0;
  uint64_t loads = 0;
  uint64_t writebacks = 0;
  double cost = 0;
  double uncached_cost = 0;
  uint64_t dirty_items = 0;
  uint64_t items = 0;
};

Totals TotalsOf(std::span<const StoreStats> stores);
inline Totals TotalsOf(const StoreStats& store) { return TotalsOf(std::span(&store, 1)); }

// What the counters of `now` have gained since `before`. Item counts stay those of `now`.
Totals Since(const Totals& before, Totals now);

// The share of the uncached cost that the store was spared; 0 if there was none.
double Saving(const Totals& totals);

}  // namespace weir
