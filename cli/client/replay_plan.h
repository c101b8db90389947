#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"

namespace weir {
class TraceReader;
}

namespace weir::cli {

// A trace as requests to a daemon. It takes 8 bytes for each, besides the keys.
struct ReplayPlan {
  struct Step {
    uint32_t key;        // This is an index into `keys`.
    uint32_t size : 31;  // The value to write has so many bytes.
    uint32_t write : 1;
  };

  std::vector<std::string> keys;
  std::vector<Step> creation;  // These write each key, with its first size.
  std::vector<Step> steps;
};

struct PlanOptions {
  std::string prefix;
  uint64_t limit = 0;                  // This bounds the number of requests.
  std::optional<uint64_t> value_size;  // It replaces the trace's sizes.
  uint64_t item_size = 0;              // If not 0, requests are cut into pages of this size.
};

// If all the trace's keys are numbers they are padded to one length, so that values of one size
// make items of one size. Pages' numbers are not, since a padded number belongs to no block. A key
// too long for the daemon is replaced by its hash.
absl::StatusOr<ReplayPlan> PlanReplay(TraceReader& trace, const PlanOptions& options);

}  // namespace weir::cli
