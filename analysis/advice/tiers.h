#pragma once

#include <optional>
#include <vector>

#include "analysis/admission/tally.h"
#include "analysis/blocks/locality.h"
#include "analysis/simulator/model.h"

// Advice on the two optional tiers: blocks, and flash.

namespace weir {

struct BlockAdvice {
  // A block size must save this share of the cost of loads, and fetch at most so many times the
  // items that no prefetch does.
  static constexpr double kLeastUsefulSaving = 0.2;
  static constexpr uint64_t kMostFetched = 4;

  struct Trial {
    uint64_t block_size = 1;  // 1 for no blocks.
    uint64_t loads = 0;
    uint64_t fetched = 0;  // Items.
    double cost = 0;       // Of the loads.
  };

  uint64_t items = 0;                // That the cache holds.
  std::vector<Trial> by_block_size;  // Ascending, from 1.
  std::optional<Trial> recommended;
  uint64_t locality_block_size = 0;  // The recommended size, or else the daemon's default.
  std::vector<Locality> locality;
};

// `workload` must have its places.
absl::StatusOr<BlockAdvice> AdviseBlocks(const Workload& workload, CacheModel model,
                                         const ReportProgress& progress);

// For a tier that holds a tenth of the keys.
struct AlphaAdvice {
  struct Trial {
    double alpha = 0;
    Tally tally;
  };

  uint64_t slots = 0;
  std::vector<Trial> by_alpha;  // Ascending, from 0.
  Trial recommended;            // Its share of the hits is furthest above that of the writes.
};

absl::StatusOr<AlphaAdvice> AdviseAlpha(const Workload& workload, const ReportProgress& progress);

}  // namespace weir
