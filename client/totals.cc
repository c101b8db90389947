#include "client/totals.h"

namespace weir {

Totals TotalsOf(std::span<const StoreStats> stores) {
  Totals totals;
  for (const StoreStats& store : stores) {
    totals.hits += store.hits;
    totals.misses += store.misses;
    totals.loads += store.loads;
    for (const uint64_t count : store.writebacks) totals.writebacks += count;
    totals.cost += store.read_cost + store.write_cost;
    totals.uncached_cost += store.uncached_read_cost + store.uncached_write_cost;
    totals.dirty_items += store.dirty_items;
    totals.items += store.items;
  }
  return totals;
}

Totals Since(const Totals& before, Totals now) {
  now.hits -= before.hits;
  now.misses -= before.misses;
  now.loads -= before.loads;
  now.writebacks -= before.writebacks;
  now.cost -= before.cost;
  now.uncached_cost -= before.uncached_cost;
  return now;
}

double Saving(const Totals& totals) {
  return totals.uncached_cost > 0 ? 1 - totals.cost / totals.uncached_cost : 0;
}

}  // namespace weir
