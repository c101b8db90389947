#pragma once

#include "cli/common/command.h"
#include "server/config/config.h"

namespace weir::cli {

// `weir check` for a router, which has no store of its own: whether it would start.
Outcome CheckRouter(const Config& config, bool json);

}  // namespace weir::cli
