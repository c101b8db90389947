#pragma once

#include <cstdint>
#include <vector>

#include "analysis/simulator/model.h"

namespace weir {

// Holds a whole trace in memory, for algorithms that look ahead. A position is an index into
// `events`.
struct Future {
  static constexpr uint32_t kNoPosition = UINT32_MAX;
  static constexpr uint64_t kMaxEvents = 50'000'000;

  Future(std::vector<TraceEvent> all_events, uint32_t key_count);

  std::vector<TraceEvent> events;
  uint32_t keys;
  std::vector<uint32_t> next;  // The same key is next requested at this position.
};

// An interval keeps a key cached from one of its requests to a later one.
struct Interval {
  uint32_t from = 0;
  uint32_t to = 0;
  uint64_t space = 0;  // The key takes at most so much in between.
  double saving = 0;

  double Area() const { return static_cast<double>(space) * (to - from); }
  double Density() const { return saving / Area(); }
};

// It runs from `from` to the key's next request, which must exist, and saves that one's load.
Interval LoadInterval(const Future& future, const CacheModel& model, uint32_t from);

// These list, in order of `from`, the intervals that save something and fit in the cache.
std::vector<Interval> LoadIntervals(const Future& future, const CacheModel& model);
// Each runs from a write to its key's next write, and saves a writeback, and all loads within it.
std::vector<Interval> WritebackIntervals(const Future& future, const CacheModel& model);

// Says for each position whether its key stays cached until that key's next request.
using Schedule = std::vector<bool>;

void Keep(const Future& future, const Interval& interval, Schedule& schedule);

// Gives what `schedule` costs. One that overfills the cache pays for the evictions it forces.
StoreBill ReplaySchedule(const Future& future, const CacheModel& model, const Schedule& schedule);

}  // namespace weir
