#pragma once

#include "server/config/section.h"

namespace weir::config {

// The key `partitions`. The rest of `config` must have been read.
void ReadPartitions(Section& root, Config& config);

}  // namespace weir::config
