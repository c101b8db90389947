#pragma once

#include <cstdint>

#include "base/time.h"

namespace weir {

// A request as simulators take it.
struct Event {
  Duration time{};    // Never decreases. 0 throughout if the trace has no times.
  uint64_t size = 1;  // At least 1.
  uint32_t key = 0;   // Keys are numbered from 0, in order of first appearance.
  bool write = false;
};

}  // namespace weir
