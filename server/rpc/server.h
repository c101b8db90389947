#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "base/file_system.h"
#include "base/key_value.h"
#include "base/log.h"
#include "base/rejections.h"
#include "base/request_stats.h"
#include "client/member_report.h"
#include "transport/options.h"

namespace weir {

struct RpcOptions {
  std::vector<std::string> listen;  // Each "HOST:PORT" or "unix:PATH". Port 0 takes a free one.
  ServerSecurity security;
  ServerLimits limits;
  std::vector<std::string> stores;    // The names that requests are counted by.
  size_t max_batch_bytes = 0;         // Limits::max_batch_bytes, which bounds any answer.
  size_t max_value = kMaxValueBytes;  // Limits::max_value, which bounds the answer to a Get.
  size_t max_batch = 1'000'000;  // Limits::max_batch, checked before a large message is parsed.
  bool passes_calls_on = false;  // Each call is given its CallOptions::caller, at some cost.
  std::function<MemberFeed()> watch_member;  // Set for a member of `partitions`.
};

// Serves a KeyValue over gRPC, with the standard health and reflection services. Thread-safe.
class RpcServer {
 public:
  // Listens at once, with health NOT_SERVING. Fails if an address is in use, or a file of
  // `options.security` is unusable. The references must outlive the server.
  static absl::StatusOr<std::unique_ptr<RpcServer>> Start(const RpcOptions& options,
                                                          KeyValue& cache, Rejections& rejections,
                                                          FileSystem& files, Log& log);

  // Sends the answers that are ready, ends open streams, and waits until `cache` has answered every
  // call that it was given.
  virtual ~RpcServer() = default;

  // RpcOptions::listen, with the ports that were taken.
  virtual std::vector<std::string> Addresses() const = 0;
  virtual void SetServing(bool serving) = 0;
  virtual std::vector<RequestStats> CollectRequests() const = 0;
};

// Reads the certificates and tokens as a server would.
absl::Status CheckSecurityFiles(const ServerSecurity& security);

}  // namespace weir
