#include "server/rpc/server.h"

#include <fmt/format.h>
#include <grpcpp/ext/proto_server_reflection_plugin.h>
#include <grpcpp/security/server_credentials.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>
#include <sched.h>

#include <algorithm>
#include <climits>
#include <deque>

#include "server/rpc/methods.h"
#include "server/rpc/reservation.h"
#include "transport/channel.h"

namespace weir {
namespace {

constexpr int kMaxWorkers = 16;
// How long clients get to read their last answers, at shutdown.
constexpr std::chrono::milliseconds kFarewell(500);

int WorkerCount() {
  cpu_set_t allowed;
  if (::sched_getaffinity(0, sizeof(allowed), &allowed) != 0) return kMaxWorkers;
  return std::min(CPU_COUNT(&allowed), kMaxWorkers);
}

// Well above what the cache accepts, so that a request that is too large gets the cache's error,
// which names the limit.
int MaxMessageBytes(const RpcOptions& options) {
  return static_cast<int>(std::min<size_t>(2 * options.max_batch_bytes + (32 << 20), INT_MAX));
}

class GrpcServer final : public RpcServer {
 public:
  GrpcServer(const RpcOptions& options, KeyValue& cache, Rejections& rejections, Log& log)
      : backend_{options, cache, rejections, log} {}

  ~GrpcServer() override {
    backend_.serving = false;
    for (Worker& worker : workers_) worker.loop.Stop();
    if (server_) server_->Shutdown(std::chrono::system_clock::now() + kFarewell);
    for (Worker& worker : workers_) worker.loop.Join();
  }

  absl::Status Listen(FileSystem& files) {
    for (const std::string& text : backend_.options.listen) {
      WEIR_ASSIGN_OR_RETURN(const Address address, ParseAddress(text));
      absl::StatusOr<std::unique_ptr<FileLock>> lock = Reserve(address, files, backend_.log);
      WEIR_RETURN_IF_ERROR(Annotate(lock.status(), "cannot listen on " + text));
      listeners_.push_back({address, *std::move(lock)});
    }
    server_ = Build();
    if (!server_) {
      return FailedPrecondition("cannot listen on {}; GRPC_VERBOSITY=error shows why",
                                fmt::join(backend_.options.listen, ", "));
    }
    for (Worker& worker : workers_) {
      worker.loop.Post([this, &worker] { AcceptCalls(worker, services_); });
    }
    return absl::OkStatus();
  }

  std::vector<std::string> Addresses() const override {
    std::vector<std::string> addresses;
    for (const Listener& listener : listeners_) {
      Address address = listener.address;
      address.port = listener.port;
      addresses.push_back(address.Text());
    }
    return addresses;
  }

  void SetServing(bool serving) override { backend_.serving = serving; }

  std::vector<RequestStats> CollectRequests() const override {
    std::vector<const RequestCounts*> counts;
    for (const Worker& worker : workers_) counts.push_back(&worker.counts);
    return RequestCounts::Collect(counts);
  }

 private:
  struct Listener {
    Address address;
    std::unique_ptr<FileLock> lock;
    int port = 0;  // The one that was taken.
  };

  std::unique_ptr<grpc::Server> Build() {
    grpc::reflection::InitProtoReflectionServerBuilderPlugin();
    grpc::ServerBuilder builder;
    builder.AddChannelArgument(GRPC_ARG_ALLOW_REUSEPORT, 0);
    builder.SetMaxReceiveMessageSize(MaxMessageBytes(backend_.options));
    for (Listener& listener : listeners_) {
      builder.AddListeningPort(listener.address.Escaped(), grpc::InsecureServerCredentials(),
                               &listener.port);
    }
    builder.RegisterService(&services_.cache);
    builder.RegisterService(&services_.admin);
    builder.RegisterService(&services_.health);
    for (int i = WorkerCount(); i > 0; --i) {
      workers_.emplace_back(backend_, builder.AddCompletionQueue());
    }
    return builder.BuildAndStart();
  }

  Backend backend_;
  std::vector<Listener> listeners_;
  Services services_;
  std::deque<Worker> workers_;
  std::unique_ptr<grpc::Server> server_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<RpcServer>> RpcServer::Start(const RpcOptions& options,
                                                            KeyValue& cache, Rejections& rejections,
                                                            FileSystem& files, Log& log) {
  SilenceGrpcLogs();
  auto server = std::make_unique<GrpcServer>(options, cache, rejections, log);
  WEIR_RETURN_IF_ERROR(server->Listen(files));
  return server;
}

}  // namespace weir
