#pragma once

#include <cstdint>
#include <optional>

#include "base/time.h"

namespace weir {

// This is a request as simulators take it.
struct TraceEvent {
  Duration time{};    // It never decreases, and is always 0 if the trace has no times.
  uint64_t size = 1;  // It is at least 1.
  uint32_t key = 0;   // Keys are numbered from 0, in order of first appearance.
  bool write = false;
};

// Says what a store charges for one kind of request.
struct Tariff {
  double price = 1;
  uint64_t per_bytes = 0;  // If not 0, the price is paid for each started unit of this size.

  double Of(uint64_t size) const {
    const uint64_t units = per_bytes == 0 ? 1 : (size + per_bytes - 1) / per_bytes;
    return price * static_cast<double>(units);
  }
};

enum class WriteMiss : uint8_t {
  kFree,  // As in the daemon, a write replaces the whole value.
  kLoad,  // As in "Writeback-Aware Caching", the old value is loaded first.
};

// Describes the cache and the store that a simulation stands for.
struct CacheModel {
  uint64_t capacity = 0;
  uint64_t item_overhead = 0;   // Each entry takes so many bytes beyond its size.
  uint64_t dirty_overhead = 0;  // A dirty one takes so many more, which offline plans ignore.
  Tariff read = {.price = 1};
  Tariff write = {.price = 10};
  Duration max_dirty_age = kNever;
  WriteMiss write_miss = WriteMiss::kFree;

  uint64_t SpaceFor(const TraceEvent& event) const { return event.size + item_overhead; }
  bool MissLoads(const TraceEvent& event) const {
    return !event.write || write_miss == WriteMiss::kLoad;
  }
};

struct ExpiryCounts {
  uint64_t keys = 0;
  uint64_t writes_saved = 0;  // So many of the keys never reached the store.
};

// Counts what the store was asked to do, the final flush included.
struct StoreBill {
  uint64_t loads = 0;
  uint64_t writebacks = 0;  // The deletions of expired keys are among them.
  double cost = 0;
  std::optional<ExpiryCounts> expiry;  // It is set only if TTLs were simulated.
};

// Counts what a cache that may bypass a miss did.
struct Tally {
  uint64_t hits = 0;
  uint64_t writes = 0;

  double Utility(double alpha) const {
    return static_cast<double>(hits) - alpha * static_cast<double>(writes);
  }
};

}  // namespace weir
