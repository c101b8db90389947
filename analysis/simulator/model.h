#pragma once

#include <cstdint>

#include "analysis/simulator/event.h"
#include "base/time.h"

namespace weir {

// What a store charges for one kind of request.
struct Tariff {
  double price = 1;
  uint64_t per_bytes = 0;  // If not 0, the price is paid for each started unit of this size.

  double Of(uint64_t size) const {
    const uint64_t units = per_bytes == 0 ? 1 : (size + per_bytes - 1) / per_bytes;
    return price * static_cast<double>(units);
  }
};

enum class WriteMiss : uint8_t {
  kFree,  // As in the daemon: a write replaces the whole value.
  kLoad,  // As in "Writeback-Aware Caching": the old value is loaded first.
};

// The cache and the store that a simulation stands for.
struct CacheModel {
  uint64_t capacity = 0;
  uint64_t item_overhead = 0;   // Bytes that each entry takes beyond its size.
  uint64_t dirty_overhead = 0;  // And more while it is dirty. Offline algorithms don't plan for it.
  Tariff read = {.price = 1};
  Tariff write = {.price = 10};
  Duration max_dirty_age = kNever;
  WriteMiss write_miss = WriteMiss::kFree;

  uint64_t SpaceFor(const Event& event) const { return event.size + item_overhead; }
  bool MissLoads(const Event& event) const {
    return !event.write || write_miss == WriteMiss::kLoad;
  }
};

// What the store was asked to do, the final flush included.
struct StoreBill {
  uint64_t loads = 0;
  uint64_t writebacks = 0;
  double cost = 0;
};

}  // namespace weir
