#pragma once

#include <future>
#include <memory>
#include <optional>
#include <vector>

#include "base/asio_executor.h"
#include "base/clock.h"
#include "base/posix_file_system.h"
#include "server/cache/cache.h"
#include "server/config/config.h"
#include "server/grpc/server.h"
#include "server/metrics/metrics.h"
#include "server/partitions/router.h"

namespace weir::cli {

// Reads the files with which the daemon would call members, as it would.
absl::Status CheckPeerFiles(const Config& config);

// The parts of a running daemon, wired together. Used by one thread.
class Daemon {
 public:
  // Starts threads, and touches no file, port or store. The arguments must outlive it.
  Daemon(const Config& config, Log& log);
  // Waits for calls to the disk and to the stores that are under way.
  ~Daemon();

  // Comes before Start(), so that a second daemon fails before it has touched a claim.
  absl::Status Listen();
  std::future<absl::Status> Start();
  std::future<absl::Status> Shutdown();
  // Applies what Cache::Reconfigure() takes.
  void Reconfigure(const Config& config);
  // Makes the health service agree with the cache.
  void UpdateHealth();

 private:
  std::vector<NamedStore> MakeStores();
  absl::Status StartRpc();
  bool Serving() const;
  Readings Read();

  const Config& config_;
  Log& log_;
  SystemClock clock_;
  PosixFileSystem files_;
  AsioExecutor control_{"weir-control", 1};
  AsioExecutor disk_{"weir-disk", 1};
  AsioExecutor chores_{"weir-chores", 1};
  AsioExecutor flash_{"weir-flash", config_.cache.flash ? 4 : 1};
  std::vector<std::unique_ptr<Store>> stores_;
  std::optional<Cache> cache_;    // Empty for a router.
  std::optional<Router> router_;  // Empty without `partitions`.
  std::unique_ptr<RpcServer> rpc_;
  std::unique_ptr<MetricsServer> metrics_;
};

}  // namespace weir::cli
