#include <algorithm>

#include "analysis/offline/algorithms.h"

// The cache is relaxed to a budget of bytes × requests, which makes a fractional knapsack.

namespace weir {
namespace {

// This can be bought from the budget.
struct Purchase {
  double area = 0;
  double saving = 0;
  uint32_t loads = 0;
  uint32_t writebacks = 0;

  bool IsDenserThan(const Purchase& other) const {
    return saving / area > other.saving / other.area;
  }
  void Absorb(const Purchase& other) {
    area += other.area;
    saving += other.saving;
    loads += other.loads;
  }
};

Purchase PurchaseOf(const Future& future, const CacheModel& model, uint32_t from) {
  const Interval interval = LoadInterval(future, model, from);
  return {.area = interval.Area(),
          .saving = interval.saving,
          .loads = model.MissLoads(future.events[interval.to]) ? 1U : 0U};
}

void SortDensestFirst(std::vector<Purchase>& purchases) {
  std::ranges::sort(purchases, [](const auto& a, const auto& b) { return a.IsDenserThan(b); });
}

// The writeback is saved only by buying all load intervals within it. So it is bundled with the
// sparsest of them, until those that are left are denser than the bundle and are bought before it.
void AddWritebackInterval(const Future& future, const CacheModel& model, const Interval& interval,
                          std::vector<Purchase>& purchases) {
  std::vector<Purchase> parts;
  for (uint32_t at = interval.from; at != interval.to; at = future.next[at]) {
    parts.push_back(PurchaseOf(future, model, at));
  }
  SortDensestFirst(parts);
  Purchase bundle = {.saving = model.write.Of(future.events[interval.from].size), .writebacks = 1};
  do {
    bundle.Absorb(parts.back());
    parts.pop_back();
  } while (!parts.empty() && !parts.back().IsDenserThan(bundle));
  purchases.insert(purchases.end(), parts.begin(), parts.end());
  purchases.push_back(bundle);
}

std::vector<Purchase> ListPurchases(const Future& future, const CacheModel& model) {
  std::vector<Purchase> purchases;
  Schedule bundled(future.events.size());
  for (const Interval& interval : WritebackIntervals(future, model)) {
    AddWritebackInterval(future, model, interval, purchases);
    Keep(future, interval, bundled);
  }
  for (const Interval& interval : LoadIntervals(future, model)) {
    if (!bundled[interval.from]) purchases.push_back(PurchaseOf(future, model, interval.from));
  }
  SortDensestFirst(purchases);
  return purchases;
}

}  // namespace

StoreBill LowerBound(const Future& future, const CacheModel& model) {
  StoreBill bill = ReplaySchedule(future, model, Schedule(future.events.size()));
  long double cost = bill.cost;
  double budget = static_cast<double>(model.capacity) * static_cast<double>(future.events.size());
  for (const Purchase& purchase : ListPurchases(future, model)) {
    if (budget <= 0) break;
    // The last one is taken whole, which only lowers the bound and keeps its counts whole.
    budget -= purchase.area;
    cost -= purchase.saving;
    bill.loads -= purchase.loads;
    bill.writebacks -= purchase.writebacks;
  }
  bill.cost = std::max(0.0, static_cast<double>(cost));
  return bill;
}

}  // namespace weir
