#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "base/asio_executor.h"
#include "base/clock.h"
#include "base/posix_file_system.h"
#include "server/cache/cache.h"
#include "server/config/config.h"

namespace weir::cli {

// The cache that `weir serve` would run, in this process and with nothing listening.
class LocalCache {
 public:
  // Starts threads, and touches no file or store. `log` must outlive it.
  LocalCache(const Config& config, Log& log);
  ~LocalCache();

  Cache& cache() { return *cache_; }

 private:
  SystemClock clock_;
  PosixFileSystem files_;
  AsioExecutor control_{"weir-control", 1};
  AsioExecutor disk_{"weir-disk", 1};
  AsioExecutor chores_{"weir-chores", 1};
  AsioExecutor flash_{"weir-flash", 1};
  std::vector<std::unique_ptr<Store>> stores_;
  std::optional<Cache> cache_;
};

}  // namespace weir::cli
