#pragma once

#include <cstdint>
#include <vector>

#include "analysis/simulator/model.h"
#include "analysis/simulator/workload.h"

namespace weir {

// This is mOPT, from "Finding optimal non-datapath caching strategies via network flow": the most
// utility that a cache which knows the future can have. Every request is a read, and every key
// takes a slot.
class OptimalAdmission {
 public:
  static constexpr uint64_t kMaxRequests = 100'000;
  // Alpha is rounded to a whole number of steps.
  static constexpr int64_t kStepsPerUnit = 1000;

  // Keys must be numbered densely from 0.
  OptimalAdmission(const std::vector<uint32_t>& keys, uint64_t slots);

  // If over `max_requests` requests are for keys that recur, it keeps a sample of those keys, and
  // its results are estimates.
  static absl::StatusOr<OptimalAdmission> For(const Workload& workload, uint64_t slots,
                                              uint64_t max_requests = kMaxRequests);

  bool exact() const { return sampled_share_ == 1 && pinned_hits_.empty(); }
  // The share is of the keys that recur, other than the very hottest.
  double sampled_share() const { return sampled_share_; }

  // Of all the best schedules, it gives the one with the fewest writes. Thread-safe.
  Tally Solve(double alpha) const;
  // Gives the smallest alpha at which Solve() makes at most so many writes.
  double AlphaFor(uint64_t write_budget) const;

 private:
  Tally SolveSample(double alpha) const;

  std::vector<uint32_t> next_;   // Each request's key comes next at this position, if at all.
  std::vector<uint32_t> later_;  // It comes so many more times.
  uint64_t slots_;

  // These scale a sample up to the whole workload.
  double sampled_share_ = 1;
  uint64_t sampled_from_ = 0;          // So many requests could have been sampled.
  std::vector<uint64_t> pinned_hits_;  // Each is of a key that keeps a slot throughout.
};

}  // namespace weir
