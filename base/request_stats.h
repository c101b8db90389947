#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "base/histogram.h"

namespace weir {

// The calls of one RPC that named one store, since start-up.
struct RequestStats {
  struct Outcome {
    absl::StatusCode code = absl::StatusCode::kOk;
    uint64_t count = 0;
  };

  std::string store;  // A configured name; empty for any other, and for calls that name several.
  std::string op;     // "get", "batch_get", …; each message of a Pipeline counts as a "pipeline".
  std::vector<Outcome> outcomes;
  Histogram durations;
};

}  // namespace weir
