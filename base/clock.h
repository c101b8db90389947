#pragma once

#include "base/item.h"
#include "base/time.h"

namespace weir {

// Thread-safe.
class Clock {
 public:
  virtual ~Clock() = default;
  virtual Time Now() const = 0;
  // May jump either way.
  virtual WallTime WallNow() const = 0;
};

inline Expiry ExpiryNow(const Clock& clock) {
  return std::chrono::floor<Expiry::duration>(clock.WallNow());
}

class SystemClock final : public Clock {
 public:
  Time Now() const override { return SteadyNow(); }
  WallTime WallNow() const override { return std::chrono::system_clock::now(); }
};

}  // namespace weir
