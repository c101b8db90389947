#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

#include "base/time.h"

namespace weir {

// Counts durations in fixed buckets. A plain value: keep one per thread or lock, and add them up.
struct Histogram {
  // Upper bounds, in seconds. The last bucket has none.
  static constexpr std::array kBounds = {0.00001, 0.000025, 0.00005, 0.0001, 0.00025, 0.0005, 0.001,
                                         0.0025,  0.005,    0.01,    0.025,  0.05,    0.1,    0.25,
                                         0.5,     1.0,      2.5,     5.0,    10.0};

  void Observe(Duration duration, uint64_t times = 1) {
    const double seconds = ToSeconds(duration);
    counts[std::lower_bound(kBounds.begin(), kBounds.end(), seconds) - kBounds.begin()] += times;
    sum_seconds += seconds * static_cast<double>(times);
  }

  Histogram& operator+=(const Histogram& other) {
    for (size_t i = 0; i < counts.size(); ++i) counts[i] += other.counts[i];
    sum_seconds += other.sum_seconds;
    return *this;
  }

  std::array<uint64_t, kBounds.size() + 1> counts{};  // Not cumulative.
  double sum_seconds = 0;
};

}  // namespace weir
