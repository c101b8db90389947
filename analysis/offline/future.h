#pragma once

#include <cstdint>
#include <vector>

#include "analysis/simulator/model.h"

namespace weir {

// A whole trace in memory, for algorithms that look ahead. A position is an index into `events`.
struct Future {
  static constexpr uint32_t kNoPosition = UINT32_MAX;
  static constexpr uint64_t kMaxEvents = 50'000'000;

  Future(std::vector<Event> all_events, uint32_t key_count);

  std::vector<Event> events;
  uint32_t keys;
  std::vector<uint32_t> next;  // The position of the next request for the same key.
};

// Keeping a key cached from one of its requests to a later one.
struct Interval {
  uint32_t from = 0;
  uint32_t to = 0;
  uint64_t space = 0;  // The most that the key takes in between.
  double saving = 0;

  double Area() const { return static_cast<double>(space) * (to - from); }
  double Density() const { return saving / Area(); }
};

// From the request at `from` to the key's next, which must exist. It saves that one's load, if any.
Interval LoadInterval(const Future& future, const CacheModel& model, uint32_t from);

// These list, in order of `from`, the intervals that save something and fit in the cache.
std::vector<Interval> LoadIntervals(const Future& future, const CacheModel& model);
// From each write to its key's next write. One saves a writeback, and all loads within it.
std::vector<Interval> WritebackIntervals(const Future& future, const CacheModel& model);

// For each position, whether its key stays cached until that key's next request.
using Schedule = std::vector<bool>;

void Keep(const Future& future, const Interval& interval, Schedule& schedule);

// What following `schedule` costs. One that overfills the cache pays for the evictions it forces.
StoreBill ReplaySchedule(const Future& future, const CacheModel& model, const Schedule& schedule);

}  // namespace weir
