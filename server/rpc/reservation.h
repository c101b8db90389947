#pragma once

#include <memory>

#include "base/file_system.h"
#include "base/log.h"
#include "transport/address.h"

namespace weir {

// Makes sure that gRPC may listen at `address`. gRPC itself would take a Unix socket from a running
// daemon, settle for some of a host's addresses, and fail without saying why.
//
// For a Unix socket it gives the lock on PATH.lock, to be held while listening; otherwise null.
absl::StatusOr<std::unique_ptr<FileLock>> Reserve(const Address& address, FileSystem& files,
                                                  Log& log);

}  // namespace weir
