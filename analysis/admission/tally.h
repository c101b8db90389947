#pragma once

#include <cstdint>

namespace weir {

// What a cache that may bypass a miss did.
struct Tally {
  uint64_t hits = 0;
  uint64_t writes = 0;

  double Utility(double alpha) const {
    return static_cast<double>(hits) - alpha * static_cast<double>(writes);
  }
};

}  // namespace weir
