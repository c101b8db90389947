#pragma once

#include <optional>
#include <string>
#include <vector>

#include "server/journal/repair.h"
#include "server/journal/segment_reader.h"

namespace weir::journal {

// What can be kept of one segment.
struct Salvage {
  // The groups, each where it was, with padding in place of the damaged ones. It follows the
  // header.
  std::string body;
  std::vector<Damage> damage;   // Without paths.
  uint64_t first_sequence = 0;  // The lowest above those of the earlier segments; 0 if none.
  uint64_t last_sequence = 0;   // The highest in this segment and the earlier ones.
};

// `length` is what the next segment's header says counts of this one. Without it, damage beyond the
// last known sync is taken for a torn tail. `reader` is null if the file is missing.
absl::StatusOr<Salvage> SalvageSegment(SegmentReader* reader, const SegmentHeader& header,
                                       std::optional<uint64_t> length);

}  // namespace weir::journal
