#include "analysis/admission/optimal.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "analysis/offline/min_cost_flow.h"
#include "base/status.h"
#include "policies/random.h"

namespace weir {
namespace {

// A key that would fill over one part in so many of a sample is too hot to stand for others.
constexpr uint64_t kPartsOfSample = 16;
constexpr uint32_t kLeftOut = UINT32_MAX;

uint64_t Scaled(uint64_t count, double factor) {
  return std::llround(static_cast<double>(count) * factor);
}

Tally TallyOf(const std::vector<FlowArc>& arcs, const std::vector<int64_t>& flows) {
  Tally tally;
  for (size_t i = 0; i < arcs.size(); ++i) {
    if (arcs[i].cost != 0) (arcs[i].cost < 0 ? tally.hits : tally.writes) += flows[i];
  }
  return tally;
}

// Chooses which keys are solved. One that never recurs changes nothing, and is always left out.
struct Sample {
  Sample(const std::vector<uint64_t>& counts, uint64_t max_requests)
      : numbers(counts.size(), kLeftOut) {
    uint64_t recurring = 0;
    for (const uint64_t count : counts) recurring += count > 1 ? count : 0;
    const uint64_t most = recurring > max_requests ? max_requests / kPartsOfSample : recurring;
    std::vector<uint32_t> keys;
    for (uint32_t key = 0; key < counts.size(); ++key) {
      if (counts[key] < 2) continue;
      if (counts[key] > most) {
        hot_hits.push_back(counts[key] - 1);
      } else {
        keys.push_back(key);
        drawn_from += counts[key];
      }
    }
    Draw(keys, counts, max_requests);
  }

  void Draw(std::vector<uint32_t>& keys, const std::vector<uint64_t>& counts, uint64_t room) {
    std::ranges::sort(keys, {}, Scramble);
    uint32_t taken = 0;
    for (; taken < keys.size() && counts[keys[taken]] <= room; ++taken) {
      room -= counts[keys[taken]];
      numbers[keys[taken]] = taken;
    }
    if (taken < keys.size()) share = taken / static_cast<double>(keys.size());
  }

  std::vector<uint32_t> numbers;  // Each key has this number in the sample.
  std::vector<uint64_t> hot_hits;
  uint64_t drawn_from = 0;
  double share = 1;
};

}  // namespace

OptimalAdmission::OptimalAdmission(const std::vector<uint32_t>& keys, uint64_t slots)
    : next_(keys.size()), later_(keys.size()), slots_(slots), sampled_from_(keys.size()) {
  std::vector<uint32_t> first(keys.size());  // Each key next comes here, or has 0.
  for (auto at = static_cast<uint32_t>(keys.size()); at-- > 0;) {
    next_[at] = std::exchange(first[keys[at]], at);
    if (next_[at] > 0) later_[at] = later_[next_[at]] + 1;
  }
}

absl::StatusOr<OptimalAdmission> OptimalAdmission::For(const Workload& workload, uint64_t slots,
                                                       uint64_t max_requests) {
  std::vector<uint64_t> counts(workload.summary().keys);
  WEIR_RETURN_IF_ERROR(workload.Replay([&](std::span<const TraceEvent> batch) {
    for (const TraceEvent& event : batch) ++counts[event.key];
  }));
  Sample sample(counts, max_requests);
  std::vector<uint32_t> keys;
  WEIR_RETURN_IF_ERROR(workload.Replay([&](std::span<const TraceEvent> batch) {
    for (const TraceEvent& event : batch) {
      if (sample.numbers[event.key] != kLeftOut) keys.push_back(sample.numbers[event.key]);
    }
  }));
  std::ranges::sort(sample.hot_hits, std::greater());
  sample.hot_hits.resize(std::min<uint64_t>(sample.hot_hits.size(), slots));
  const uint64_t left = slots - sample.hot_hits.size();
  OptimalAdmission optimal(keys, left == 0 ? 0 : std::max<uint64_t>(Scaled(left, sample.share), 1));
  optimal.sampled_share_ = sample.share;
  optimal.sampled_from_ = sample.drawn_from;
  optimal.pinned_hits_ = std::move(sample.hot_hits);
  return optimal;
}

// A sample's hits depend much on which hot keys it happens to have, and its misses little.
Tally OptimalAdmission::Solve(double alpha) const {
  const Tally sample = SolveSample(alpha);
  const uint64_t misses = Scaled(next_.size() - sample.hits, 1 / sampled_share_);
  Tally tally = {.hits = sampled_from_ - std::min(misses, sampled_from_),
                 .writes = Scaled(sample.writes, 1 / sampled_share_)};
  if (tally.writes == 0 || tally.Utility(alpha) < 0) tally = {};
  for (const uint64_t hits : pinned_hits_) {
    if (static_cast<double>(hits) > alpha) tally = {tally.hits + hits, tally.writes + 1};
  }
  return tally;
}

// This is a binary search over steps of alpha. Utility is convex in alpha, so where it can it
// splits the range at the alpha that makes the schedules at its ends equally good, which takes far
// fewer solutions.
double OptimalAdmission::AlphaFor(uint64_t write_budget) const {
  struct End {
    int64_t step;
    Tally tally;
  };
  const auto alpha_at = [](int64_t step) { return static_cast<double>(step) / kStepsPerUnit; };
  const auto solve = [&](int64_t step) { return End{step, Solve(alpha_at(step))}; };
  End low = solve(0);
  if (low.tally.writes <= write_budget) return 0;
  End high = {static_cast<int64_t>(low.tally.hits + sampled_from_) * kStepsPerUnit, {}};
  while (high.step - low.step > 1) {
    const double even = (low.tally.Utility(0) - high.tally.Utility(0)) /
                        static_cast<double>(low.tally.writes - high.tally.writes);
    int64_t step = std::llround(std::ceil(even * kStepsPerUnit));
    if (step <= low.step || step > high.step) step = std::midpoint(low.step, high.step);
    const End middle = solve(std::min(step, high.step - 1));
    (middle.tally.writes <= write_budget ? high : low) = middle;
  }
  return alpha_at(high.step);
}

// A unit of flow is a slot. Free slots run along a chain, with a link for each request that is
// worth a write. A slot leaves the chain at such a request and pays alpha, gains 1 for each step on
// to the key's next request, and may come back to the chain after any step.
Tally OptimalAdmission::SolveSample(double alpha) const {
  const auto requests = static_cast<int>(next_.size());
  if (alpha >= requests) return {};
  // The 1 in a write's cost only breaks ties: all of them together are less than a step of alpha.
  const int64_t step = requests + 1;
  const int64_t hit_cost = -kStepsPerUnit * step;
  const int64_t write_cost = std::llround(alpha * kStepsPerUnit) * step + 1;
  const auto slots = static_cast<int64_t>(slots_);

  std::vector<FlowArc> arcs;
  std::vector<bool> reached(requests);
  int chain = requests;  // Nodes before it are the requests.
  for (int at = 0; at < requests; ++at) {
    const bool may_write = later_[at] * hit_cost + write_cost < 0;
    if (may_write) {
      arcs.push_back({chain, at, 1, write_cost});
      arcs.push_back({chain, chain + 1, slots, 0});
      ++chain;
    }
    if (reached[at]) arcs.push_back({at, chain, 1, 0});
    if ((may_write || reached[at]) && later_[at] > 0) {
      arcs.push_back({at, static_cast<int>(next_[at]), 1, hit_cost});
      reached[next_[at]] = true;
    }
  }
  std::vector<int64_t> supply(chain + 1);
  supply[requests] += slots;
  supply[chain] -= slots;
  return TallyOf(arcs, MinCostFlow(supply, arcs));
}

}  // namespace weir
