#pragma once

#include <algorithm>
#include <random>
#include <utility>

#include "base/time.h"

namespace weir {

// Delays between tries: doubling up to a limit, each drawn from the upper half of its range, so
// that daemons that lost a store together don't return to it together. Not thread-safe.
class Backoff {
 public:
  explicit Backoff(uint64_t seed) : random_(seed) {}

  Duration Next() {
    const Duration range = std::exchange(range_, std::min(2 * range_, kLongest));
    return range / 2 + range * static_cast<int>(random_() % 1024) / 2048;
  }
  void Reset() { range_ = kShortest; }

 private:
  static constexpr Duration kShortest = std::chrono::milliseconds(20);
  // Short enough that a Flush, which waits two seconds by default, finds a store that has come
  // back.
  static constexpr Duration kLongest = std::chrono::seconds(1);

  std::minstd_rand random_;
  Duration range_ = kShortest;
};

}  // namespace weir
