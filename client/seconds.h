#pragma once

#include <limits>

#include "base/time.h"

// The API, the metrics and JSON give durations in seconds, and kNever as infinity.

namespace weir {

constexpr double SecondsOrInfinity(Duration duration) {
  return duration == kNever ? std::numeric_limits<double>::infinity() : ToSeconds(duration);
}

constexpr Duration FromSeconds(double seconds) {
  if (!(seconds < ToSeconds(kNever) / 2)) return kNever;
  return std::chrono::round<Duration>(std::chrono::duration<double>(seconds));
}

}  // namespace weir
