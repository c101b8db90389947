#include <algorithm>
#include <cmath>
#include <numeric>

#include "analysis/offline/algorithms.h"
#include "analysis/offline/min_cost_flow.h"

// Each interval's bytes must flow from its start to its end: for nothing along a chain of arcs that
// stands for the cache, or past it on an arc of their own, which forgoes the interval's saving.

namespace weir {
namespace {

// Savings per byte become whole numbers up to this.
constexpr double kCostScale = 0x1p36;
constexpr int kPassesPerRound = 3;

// Gives the cache's free bytes between each request and the next.
std::vector<int64_t> FreeSpace(const Future& future, const CacheModel& model,
                               const Schedule& schedule) {
  std::vector<int64_t> free(future.events.size());
  free.front() = static_cast<int64_t>(model.capacity);
  for (size_t at = 0; at < free.size(); ++at) {
    if (!schedule[at]) continue;
    const auto space = static_cast<int64_t>(model.SpaceFor(future.events[at]));
    free[at] -= space;
    free[future.next[at]] += space;
  }
  std::partial_sum(free.begin(), free.end(), free.begin());
  return free;
}

struct Network {
  std::vector<int> node_at;  // The index is the position.
  std::vector<FlowArc> arcs;
};

// Only where the intervals together overfill the cache does the chain need an arc; and one arc does
// for a stretch in which no interval starts or ends.
Network BuildChain(std::span<const Interval> intervals, const std::vector<int64_t>& free) {
  std::vector<int64_t> change(free.size());
  std::vector<bool> is_endpoint(free.size());
  for (const Interval& interval : intervals) {
    change[interval.from] += static_cast<int64_t>(interval.space);
    change[interval.to] -= static_cast<int64_t>(interval.space);
    is_endpoint[interval.from] = is_endpoint[interval.to] = true;
  }
  Network network = {.node_at = std::vector<int>(free.size())};
  int64_t wanted = 0;
  bool stretch_has_arc = false;
  for (size_t at = 0; at < free.size(); ++at) {
    const int node = network.node_at[at] = static_cast<int>(network.arcs.size());
    wanted += change[at];
    stretch_has_arc &= !is_endpoint[at];
    if (wanted <= free[at]) continue;
    if (!stretch_has_arc)
      network.arcs.push_back({.from = node, .to = node + 1, .capacity = wanted});
    stretch_has_arc = true;
    network.arcs.back().capacity = std::min(network.arcs.back().capacity, free[at]);
  }
  return network;
}

double SavingPerByte(const Interval& interval) {
  return interval.saving / static_cast<double>(interval.space);
}

// Keeps the intervals that flow wholly through the cache. The flow may take a writeback interval
// and also a load interval within it, and count that load twice. A schedule cannot, which is the
// repair of section 3.5.2 of Charles McGuffey's thesis.
void Decide(const Future& future, const CacheModel& model, std::span<const Interval> intervals,
            Schedule& schedule) {
  if (intervals.empty()) return;
  Network network = BuildChain(intervals, FreeSpace(future, model, schedule));
  const size_t chain_arcs = network.arcs.size();
  const double dearest = SavingPerByte(std::ranges::max(intervals, {}, SavingPerByte));
  std::vector<int64_t> supply(chain_arcs + 1);
  for (const Interval& interval : intervals) {
    const FlowArc& arc = network.arcs.emplace_back(
        FlowArc{.from = network.node_at[interval.from],
                .to = network.node_at[interval.to],
                .capacity = static_cast<int64_t>(interval.space),
                .cost = 1 + std::llround(SavingPerByte(interval) / dearest * kCostScale)});
    supply[arc.from] += arc.capacity;
    supply[arc.to] -= arc.capacity;
  }
  const std::vector<int64_t> flows = MinCostFlow(supply, network.arcs);
  for (size_t i = 0; i < intervals.size(); ++i) {
    if (flows[chain_arcs + i] == 0) Keep(future, intervals[i], schedule);
  }
}

// Gives the interval without the parts at its ends, and the savings within it, that are already
// kept.
Interval Remainder(const Future& future, const CacheModel& model, const Schedule& schedule,
                   const Interval& whole) {
  Interval rest = {.space = whole.space, .saving = whole.saving};
  for (uint32_t at = whole.from; at != whole.to; at = future.next[at]) {
    if (schedule[at]) {
      rest.saving -= LoadInterval(future, model, at).saving;
    } else {
      if (rest.to == 0) rest.from = at;
      rest.to = future.next[at];
    }
  }
  return rest;
}

std::vector<Interval> Remainders(const Future& future, const CacheModel& model,
                                 const Schedule& schedule, std::span<const Interval> intervals) {
  std::vector<Interval> remainders;
  for (const Interval& interval : intervals) {
    const Interval rest = Remainder(future, model, schedule, interval);
    if (rest.from < rest.to && rest.saving > 0) remainders.push_back(rest);
  }
  return remainders;
}

}  // namespace

StoreBill FlowUpperBound(const Future& future, const CacheModel& model, size_t round_size) {
  std::vector<Interval> intervals = WritebackIntervals(future, model);
  std::ranges::copy(LoadIntervals(future, model), std::back_inserter(intervals));
  std::ranges::sort(intervals, std::greater(), &Interval::Density);
  Schedule schedule(future.events.size());
  for (std::span<const Interval> rest = intervals; !rest.empty();) {
    const std::span<const Interval> round = rest.first(std::min(round_size, rest.size()));
    rest = rest.subspan(round.size());
    // The repair frees the space that was taken twice, and a further pass fills it.
    for (int pass = 0; pass < kPassesPerRound; ++pass) {
      Decide(future, model, Remainders(future, model, schedule, round), schedule);
    }
  }
  return ReplaySchedule(future, model, schedule);
}

}  // namespace weir
