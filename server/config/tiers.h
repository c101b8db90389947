#pragma once

#include "server/cache/options.h"
#include "server/config/section.h"

namespace weir::config {

// Reads `flash` and `memory.admission`, once the rest of `cache` has been read.
void ReadTiers(Section& root, Section& memory, CacheOptions& cache);

}  // namespace weir::config
