#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "base/time.h"

namespace weir {

// Says what to record of a daemon's traffic.
struct RecordOptions {
  std::string store;  // Empty means every store.
  double sample = 1;  // This share of the keys is above 0, and at most 1.
  Duration duration = kNever;
};

// This is one read or write of a key.
struct RecordedAccess {
  Duration time{};  // It counts from when recording began.
  bool write = false;
  uint64_t key_hash = 0;
  uint64_t size = 0;  // This is the value's, or 0 if there is none.
  // A write makes its key expire after so many milliseconds, or never if this is 0.
  uint64_t ttl_ms = 0;
  bool keep_ttl = false;  // A deadline that the key already has stays as it is.
};

// This is the next part of a recording.
struct RecordedPart {
  std::vector<RecordedAccess> accesses;
  uint64_t dropped = 0;  // So many have been lost in all, for want of a reader that kept up.
};

}  // namespace weir
