#include "analysis/offline/future.h"

#include <algorithm>
#include <utility>

#include "analysis/simulator/simulated_cache.h"
#include "policies/registry.h"

namespace weir {
namespace {

void AddIfUseful(const Interval& interval, const CacheModel& model, std::vector<Interval>& list) {
  if (interval.saving > 0 && interval.space <= model.capacity) list.push_back(interval);
}

}  // namespace

Future::Future(std::vector<TraceEvent> all_events, uint32_t key_count)
    : events(std::move(all_events)), keys(key_count), next(events.size()) {
  std::vector<uint32_t> upcoming(keys, kNoPosition);
  for (auto position = static_cast<uint32_t>(events.size()); position-- > 0;) {
    next[position] = std::exchange(upcoming[events[position].key], position);
  }
}

Interval LoadInterval(const Future& future, const CacheModel& model, uint32_t from) {
  const TraceEvent& reuse = future.events[future.next[from]];
  return {.from = from,
          .to = future.next[from],
          .space = model.SpaceFor(future.events[from]),
          .saving = model.MissLoads(reuse) ? model.read.Of(reuse.size) : 0};
}

std::vector<Interval> LoadIntervals(const Future& future, const CacheModel& model) {
  std::vector<Interval> intervals;
  for (uint32_t from = 0; from < future.events.size(); ++from) {
    if (future.next[from] == Future::kNoPosition) continue;
    AddIfUseful(LoadInterval(future, model, from), model, intervals);
  }
  return intervals;
}

std::vector<Interval> WritebackIntervals(const Future& future, const CacheModel& model) {
  std::vector<Interval> intervals;
  for (uint32_t from = 0; from < future.events.size(); ++from) {
    const TraceEvent& write = future.events[from];
    if (!write.write) continue;
    Interval interval = {.from = from, .to = from, .saving = model.write.Of(write.size)};
    while (future.next[interval.to] != Future::kNoPosition) {
      const Interval part = LoadInterval(future, model, interval.to);
      interval.to = part.to;
      interval.space = std::max(interval.space, part.space);
      interval.saving += part.saving;
      if (future.events[part.to].write) {
        AddIfUseful(interval, model, intervals);
        break;
      }
    }
  }
  return intervals;
}

void Keep(const Future& future, const Interval& interval, Schedule& schedule) {
  for (uint32_t at = interval.from; at != interval.to; at = future.next[at]) schedule[at] = true;
}

StoreBill ReplaySchedule(const Future& future, const CacheModel& model, const Schedule& schedule) {
  const std::unique_ptr<EvictionPolicy> fallback = MakeLru();
  SimulatedCache cache(model, *fallback, future.keys);
  for (size_t at = 0; at < future.events.size(); ++at) cache.Apply(future.events[at], schedule[at]);
  return cache.Finish();
}

}  // namespace weir
