#pragma once

#include <cstdint>
#include <utility>
#include <vector>

#include "base/time.h"

namespace weir::bench {

// Those that a report gives, by name.
inline constexpr std::pair<const char*, double> kPercentiles[] = {
    {"p50", 0.5}, {"p90", 0.9}, {"p99", 0.99}, {"p99.9", 0.999}, {"max", 1}};

// Counts durations of any length, each to within 1%.
class Latencies {
 public:
  void Add(Duration latency);

  uint64_t count() const { return count_; }
  // The least duration that `share` of them do not exceed, rounded up. Zero if there are none.
  Duration Percentile(double share) const;

 private:
  std::vector<uint64_t> buckets_;
  uint64_t count_ = 0;
  Duration longest_{};
};

}  // namespace weir::bench
