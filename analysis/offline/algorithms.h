#pragma once

#include "analysis/offline/future.h"

// These algorithms are from "Writeback-Aware Caching". They plan as if dirty data had no age limit.

namespace weir {

// Evicts the entry whose next request is furthest away. Like an online policy, it caches every
// miss.
StoreBill FurthestInFuture(const Future& future, const CacheModel& model);

// Takes the cheaper of the schedules with the fewest loads and with the fewest writebacks. With
// equal sizes it saves at least half of what any schedule can. It may leave a miss uncached.
StoreBill TwoApproximation(const Future& future, const CacheModel& model);

// WAPFOO-L: no schedule costs less. It lets the cache exceed its capacity, so long as it does not
// on average. Its loads and writebacks are not bounds by themselves.
StoreBill LowerBound(const Future& future, const CacheModel& model);

// Gives the cost of a schedule found by min-cost flow, so the optimum costs no more. It may leave a
// miss uncached. Intervals are decided `round_size` at a time, the densest first.
StoreBill FlowUpperBound(const Future& future, const CacheModel& model, size_t round_size = 10'000);

}  // namespace weir
