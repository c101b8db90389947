#pragma once

#include <cstdint>
#include <vector>

#include "analysis/admission/tally.h"
#include "analysis/simulator/workload.h"

namespace weir {

// mOPT, from "Finding optimal non-datapath caching strategies via network flow": the most utility
// that a cache which knows the future can have. Every request is a read, and every key takes a
// slot.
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
  // Of the keys that recur, other than the very hottest.
  double sampled_share() const { return sampled_share_; }

  // Of all the best schedules, the one with the fewest writes. Thread-safe.
  Tally Solve(double alpha) const;
  // The smallest alpha at which Solve() makes at most so many writes.
  double AlphaFor(uint64_t write_budget) const;

 private:
  Tally SolveSample(double alpha) const;

  std::vector<uint32_t> next_;   // For each request, the position of its key's next one, if any.
  std::vector<uint32_t> later_;  // And how many more there are.
  uint64_t slots_;

  // What scales a sample up to the whole workload.
  double sampled_share_ = 1;
  uint64_t sampled_from_ = 0;          // Requests for the keys that could have been sampled.
  std::vector<uint64_t> pinned_hits_;  // For each key that is taken to keep a slot throughout.
};

}  // namespace weir
