#pragma once

#include <memory>
#include <string>
#include <vector>

#include "server/drivers/grpc/opened.h"
#include "server/drivers/grpc/settings.h"

namespace weir::plug_in {

struct Opening {
  std::unique_ptr<const Opened> opened;
  std::vector<std::string> caveats;
};

// Reaches the plug-in, and fails unless it does all that `access` needs. Errors are as those of
// Store::Open(). It leaves the plug-in's keys and claims as it found them.
absl::StatusOr<Opening> OpenPlugIn(const GrpcSettings& settings, Store::Access access,
                                   const CallLimit& limit);

}  // namespace weir::plug_in
