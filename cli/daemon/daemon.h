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
#include "server/redis/program.h"
#include "server/redis/server.h"

namespace weir::cli {

// Reads the files with which the daemon would call members, as it would.
absl::Status CheckPeerFiles(const Config& config);

// Holds a configuration's cache, with the stores and the threads that it runs on.
struct LocalCache {
  // Starts threads, and touches no file or store. `log` must outlive it.
  LocalCache(const Config& config, Log& log);
  ~LocalCache() { Stop(); }

  // Waits for calls to the disk and to the stores that are under way. No other task will run.
  void Stop();

  const redis::CommandInterpreter interpreter;
  SystemClock clock;
  PosixFileSystem files;
  AsioExecutor control{"weir-control", 1};
  AsioExecutor disk{"weir-disk", 1};
  AsioExecutor chores{"weir-chores", 1};
  AsioExecutor flash;
  std::vector<std::unique_ptr<Store>> stores;
  std::optional<Cache> cache;  // A router has none.
};

// Wires the parts of a running daemon together. One thread uses it.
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
  absl::Status StartServers();
  bool Serving() const;
  Readings Read();

  const Config& config_;
  Log& log_;
  LocalCache local_;
  std::optional<Cache>& cache_ = local_.cache;
  std::optional<Router> router_;  // It is empty without `partitions`.
  std::optional<Frontend> frontend_;
  std::unique_ptr<RpcServer> rpc_;
  std::unique_ptr<redis::Server> redis_;  // It is null without `redis.listen`.
  std::unique_ptr<MetricsServer> metrics_;
};

}  // namespace weir::cli
