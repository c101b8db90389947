#pragma once

#include <memory>
#include <string>
#include <vector>

#include "base/request_stats.h"
#include "server/frontend/frontend.h"

namespace weir {

// Serves a KeyValue over gRPC, with the standard health and reflection services. Thread-safe.
class RpcServer {
 public:
  // Listens at once, with health NOT_SERVING. Fails if an address is in use, or a file of
  // `options.security` is unusable. The references must outlive the server.
  static absl::StatusOr<std::unique_ptr<RpcServer>> Start(const FrontendOptions& options,
                                                          KeyValue& cache, Admin& admin,
                                                          FileSystem& files, Log& log);

  // Sends the answers that are ready, ends open streams, and waits until `cache` has answered every
  // call that it was given.
  virtual ~RpcServer() = default;

  // Gives FrontendOptions::listen, with the ports that were taken.
  virtual std::vector<std::string> Addresses() const = 0;
  virtual void SetServing(bool serving) = 0;
  virtual std::vector<RequestStats> CollectRequests() const = 0;
};

}  // namespace weir
