#include "server/grpc/server.h"

#include <grpcpp/resource_quota.h>
#include <grpcpp/security/server_credentials.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>

#include <algorithm>
#include <climits>
#include <deque>

#include "base/asio_executor.h"
#include "base/cores.h"
#include "base/time.h"
#include "server/grpc/methods.h"
#include "server/grpc/tls.h"
#include "transport/channel.h"

namespace weir {
namespace {

constexpr size_t kMaxWorkers = 16;
// Clients get so long to read their last answers, at shutdown.
constexpr std::chrono::milliseconds kFarewell(500);
// Files are read again, and overload is looked for, so often.
constexpr std::chrono::milliseconds kTick(250);
// A connection may hold its place for so long without having begun HTTP/2.
constexpr int kHandshakeTimeoutMs = 10'000;

void ApplyLimits(const ServerLimits& limits, grpc::ServerBuilder& builder) {
  builder.SetMaxReceiveMessageSize(static_cast<int>(limits.max_message));
  builder.AddChannelArgument(GRPC_ARG_MAX_CONCURRENT_STREAMS, static_cast<int>(limits.max_streams));
  builder.AddChannelArgument(GRPC_ARG_SERVER_HANDSHAKE_TIMEOUT_MS, kHandshakeTimeoutMs);
  builder.AddChannelArgument(GRPC_ARG_ENABLE_PER_MESSAGE_DECOMPRESSION, 0);  // See Inflate().
  builder.AddChannelArgument(GRPC_ARG_ENABLE_CHANNELZ, 0);  // Nothing serves its counters.
  // This covers only what gRPC has read and not yet handed over. Past it, gRPC cancels calls.
  builder.SetResourceQuota(grpc::ResourceQuota().Resize(limits.request_memory / 2));
}

// A client may ping as often as it likes, with or without calls. One that has been silent for half
// of `timeout` is pinged, and has the other half to answer.
void ApplyKeepalive(Duration timeout, grpc::ServerBuilder& builder) {
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PING_STRIKES, 0);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_PERMIT_WITHOUT_CALLS, 1);
  // gRPC takes INT_MAX for never.
  const auto half_ms =
      static_cast<int>(std::min<int64_t>(timeout / std::chrono::milliseconds(2), INT_MAX));
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIME_MS, half_ms);
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, half_ms);
}

class GrpcServer final : public RpcServer {
 public:
  GrpcServer(const FrontendOptions& options, KeyValue& cache, Rejections& rejections, Log& log)
      : frontend_(options, cache, rejections, log) {}

  ~GrpcServer() override {
    frontend_.serving = false;
    upkeep_.Stop();
    for (Listener& listener : frontend_.listeners) listener.Stop();
    for (Worker& worker : workers_) worker.loop.Stop();
    if (server_) server_->Shutdown(std::chrono::system_clock::now() + kFarewell);
    for (Worker& worker : workers_) worker.loop.Join();
  }

  absl::Status Listen(FileSystem& files) {
    WEIR_RETURN_IF_ERROR(frontend_.Open(files));
    server_ = Build();
    if (!server_) return Internal("gRPC did not start; GRPC_VERBOSITY=error shows why");
    for (Worker& worker : workers_) {
      worker.loop.Post([this, &worker] { AcceptCalls(worker, services_); });
    }
    for (size_t i = 0; i < frontend_.listeners.size(); ++i) {
      frontend_.listeners[i].Start([acceptor = acceptors_[i].get()](int listening, int connection) {
        Acceptor::NewConnectionParameters parameters = {.listener_fd = listening, .fd = connection};
        acceptor->HandleNewConnection(&parameters);
      });
    }
    upkeep_.PostAfter(kTick, [this] { Tick(); });
    return absl::OkStatus();
  }

  std::vector<std::string> Addresses() const override {
    std::vector<std::string> addresses;
    for (const Listener& each : frontend_.listeners) addresses.push_back(each.address().Text());
    return addresses;
  }

  void SetServing(bool serving) override { frontend_.serving = serving; }

  std::vector<RequestStats> CollectRequests() const override {
    std::vector<const RequestMeter*> counts;
    for (const Worker& worker : workers_) counts.push_back(&worker.counts);
    return RequestMeter::Collect(counts);
  }

 private:
  using Acceptor = grpc::experimental::ExternalConnectionAcceptor;

  std::unique_ptr<grpc::Server> Build() {
    grpc::ServerBuilder builder;
    ApplyLimits(frontend_.options.limits, builder);
    ApplyKeepalive(frontend_.options.limits.silence_timeout, builder);
    for (const Listener& listener : frontend_.listeners) {
      const bool tls = frontend_.certificates.enabled() && !listener.address().is_unix();
      acceptors_.push_back(builder.experimental().AddExternalConnectionAcceptor(
          grpc::ServerBuilder::experimental_type::ExternalConnectionType::FROM_FD,
          tls ? TlsCredentials(frontend_.certificates) : grpc::InsecureServerCredentials()));
    }
    for (RawService* service : services_.all) builder.RegisterService(service);
    for (size_t i = std::min(UsableCores(), kMaxWorkers); i > 0; --i) {
      workers_.emplace_back(frontend_, builder.AddCompletionQueue());
    }
    return builder.BuildAndStart();
  }

  void Tick() {
    if (const std::optional<Time> time = frontend_.Tick(SteadyNow())) CancelUnreadSince(*time);
    upkeep_.PostAfter(kTick, [this] { Tick(); });
  }

  void CancelUnreadSince(Time time) {
    for (Worker& worker : workers_) {
      worker.loop.Post([&worker, time] {
        for (IncomingCall* call : worker.loop.All<IncomingCall>()) {
          if (call->CancelIfUnreadSince(time)) ++worker.frontend.cut_off;
        }
      });
    }
  }

  Frontend frontend_;
  Services services_;
  std::deque<Worker> workers_;
  std::vector<std::unique_ptr<Acceptor>> acceptors_;  // Each listener has one.
  std::unique_ptr<grpc::Server> server_;
  AsioExecutor upkeep_{"weir-upkeep", 1};
};

}  // namespace

absl::StatusOr<std::unique_ptr<RpcServer>> RpcServer::Start(const FrontendOptions& options,
                                                            KeyValue& cache, Rejections& rejections,
                                                            FileSystem& files, Log& log) {
  SilenceGrpcLogs();
  auto server = std::make_unique<GrpcServer>(options, cache, rejections, log);
  WEIR_RETURN_IF_ERROR(server->Listen(files));
  return server;
}

}  // namespace weir
