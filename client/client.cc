#include "client/client.h"

#include "base/status.h"
#include "client/calls.h"
#include "client/messages.h"
#include "grpc/health/v1/health.pb.h"
#include "transport/channel.h"

namespace weir {
namespace {

namespace health = grpc::health::v1;

class GrpcClient final : public Client {
 public:
  GrpcClient(const Address& address, bool tls, std::shared_ptr<grpc::Channel> channel)
      : connection_{address.Text(), tls, std::move(channel)} {}
  ~GrpcClient() override {
    connection_.loop.Stop();
    connection_.loop.Join();
  }

  void Execute(std::vector<Operation> operations, const CallOptions& options,
               Callback<Results> done) override {
    if (options.stream == 0) return ExecuteAlone(std::move(operations), options, std::move(done));
    connection_.loop.Post(
        [this, operations = std::move(operations), options, done = std::move(done)]() mutable {
          CallPipeline(connection_, std::move(operations), options, std::move(done));
        });
  }

  void Flush(KeySelection selection, const CallOptions& options,
             Callback<absl::Status> done) override {
    Call<v1::FlushResponse>("/weir.v1.CacheService/Flush", RequestFor<v1::FlushRequest>(selection),
                            options.deadline, std::move(done),
                            [](auto&) { return absl::OkStatus(); });
  }

  void Invalidate(KeySelection selection, const CallOptions& options,
                  Callback<absl::Status> done) override {
    Call<v1::InvalidateResponse>("/weir.v1.CacheService/Invalidate",
                                 RequestFor<v1::InvalidateRequest>(selection), options.deadline,
                                 std::move(done), [](auto&) { return absl::OkStatus(); });
  }

  void GetStats(StatsSelection selection, const CallOptions& options,
                Callback<absl::StatusOr<Stats>> done) override {
    v1::StatsRequest request;
    request.set_store(std::move(selection.store));
    request.set_cluster(selection.cluster);
    Call<v1::StatsResponse>("/weir.v1.CacheService/Stats", std::move(request), options.deadline,
                            std::move(done), [](auto& response) { return FromMessage(response); });
  }

  void ListRejected(KeySelection selection, const CallOptions& options,
                    Callback<absl::StatusOr<RejectionList>> done) override {
    Call<v1::ListRejectedResponse>(
        "/weir.v1.AdminService/ListRejected", RequestFor<v1::ListRejectedRequest>(selection),
        options.deadline, std::move(done), [](auto& response) { return FromMessage(response); });
  }

  void RetryRejected(KeySelection selection, const CallOptions& options,
                     Callback<absl::StatusOr<uint64_t>> done) override {
    Call<v1::RetryRejectedResponse>(
        "/weir.v1.AdminService/RetryRejected", RequestFor<v1::RetryRejectedRequest>(selection),
        options.deadline, std::move(done), [](auto& response) { return response.stored(); });
  }

  void DropRejected(KeySelection selection, const CallOptions& options,
                    Callback<absl::StatusOr<uint64_t>> done) override {
    Call<v1::DropRejectedResponse>(
        "/weir.v1.AdminService/DropRejected", RequestFor<v1::DropRejectedRequest>(selection),
        options.deadline, std::move(done), [](auto& response) { return response.dropped(); });
  }

  void CheckHealth(Time deadline, Callback<absl::StatusOr<bool>> done) override {
    Call<health::HealthCheckResponse>(
        "/grpc.health.v1.Health/Check", health::HealthCheckRequest(), deadline, std::move(done),
        [](auto& response) { return response.status() == health::HealthCheckResponse::SERVING; });
  }

  void Record(const RecordOptions& options, absl::AnyInvocable<void(RecordedPart)> receive,
              Callback<absl::Status> done) override {
    connection_.loop.Post(
        [this, options, receive = std::move(receive), done = std::move(done)]() mutable {
          CallRecord(connection_, options, std::move(receive), std::move(done));
        });
  }

 private:
  void ExecuteAlone(std::vector<Operation> operations, const CallOptions& options,
                    Callback<Results> done) {
    v1::BatchRequest request;
    Fill(operations, request);
    Call<v1::BatchResponse>("/weir.v1.CacheService/Batch", std::move(request), options.deadline,
                            std::move(done), [operations = std::move(operations)](auto& response) {
                              return ResultsOf(operations, response);
                            });
  }

  // Gives `done` the call's error, or what `translate` makes of its response.
  template <typename Response, typename Request, typename Outcome, typename Translate>
  void Call(const char* method, Request request, Time deadline, Callback<Outcome> done,
            Translate translate) {
    auto owned = std::make_unique<Response>();
    Response* response = owned.get();
    Callback<absl::Status> finish = [owned = std::move(owned), translate = std::move(translate),
                                     done = std::move(done)](const absl::Status& status) mutable {
      done(status.ok() ? Outcome(translate(*owned)) : Outcome(status));
    };
    connection_.loop.Post([this, method, request = std::move(request), response, deadline,
                           finish = std::move(finish)]() mutable {
      CallUnary(connection_, method, request, *response, deadline, std::move(finish));
    });
  }

  Connection connection_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<Client>> Client::Connect(const ClientOptions& options) {
  WEIR_ASSIGN_OR_RETURN(const Address address, ParseAddress(options.address));
  WEIR_ASSIGN_OR_RETURN(auto channel, OpenChannel(address, options.security));
  return std::make_unique<GrpcClient>(address, options.security.UsesTls(), std::move(channel));
}

}  // namespace weir
