#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "base/time.h"

namespace weir {

// What to record of a daemon's traffic.
struct RecordOptions {
  std::string store;  // Empty means every store.
  double sample = 1;  // The share of keys: above 0, and at most 1.
  Duration duration = kNever;
};

// One read or write of a key.
struct RecordedAccess {
  Duration time{};  // Since recording began.
  bool write = false;
  uint64_t key_hash = 0;
  uint64_t size = 0;  // Of the value; 0 if there is none.
};

// The next part of a recording.
struct RecordedPart {
  std::vector<RecordedAccess> accesses;
  uint64_t dropped = 0;  // Since recording began, for want of a reader that kept up.
};

}  // namespace weir
