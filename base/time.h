#pragma once

#include <chrono>

namespace weir {

using Duration = std::chrono::nanoseconds;
// Monotonic. Every age and deadline uses it, so that a jump of the wall clock changes none.
using Time = std::chrono::time_point<std::chrono::steady_clock, Duration>;
// Only for what must outlive the process.
using WallTime = std::chrono::time_point<std::chrono::system_clock, Duration>;

inline constexpr Duration kNever = Duration::max();
inline constexpr Time kNoDeadline = Time::max();

// For code that is never simulated. The rest is given a clock.
inline Time SteadyNow() { return std::chrono::steady_clock::now(); }

// `time + delay`, or kNoDeadline if that is out of range. `delay` must not be negative.
constexpr Time After(Time time, Duration delay) {
  return delay == kNever || time > kNoDeadline - delay ? kNoDeadline : time + delay;
}

constexpr double ToSeconds(Duration duration) {
  return std::chrono::duration<double>(duration).count();
}

}  // namespace weir
