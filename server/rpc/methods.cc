#include "server/rpc/methods.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/text.h"
#include "client/messages.h"
#include "grpc/health/v1/health.pb.h"
#include "server/rpc/pipeline.h"
#include "server/rpc/reflection.h"
#include "server/rpc/requests.h"

namespace weir {
namespace {

using grpc::health::v1::HealthCheckRequest;
using grpc::health::v1::HealthCheckResponse;

constexpr Duration kWatchPeriod = std::chrono::milliseconds(250);
constexpr Duration kRecordPeriod = std::chrono::milliseconds(20);

// The service in the same file as `Message`.
template <typename Message>
const google::protobuf::ServiceDescriptor& ServiceNamed(const std::string& name) {
  return *Message::descriptor()->file()->FindServiceByName(name);
}

template <Request::Type kType>
absl::Status Execute(UnaryCall& call) {
  WEIR_ASSIGN_OR_RETURN(Request* const request, call.Admit(kType));
  const auto encode = [request](const auto& results) { return AnswerTo(*request, results); };
  call.backend().recorder.Execute(std::move(request->operations), call.options(),
                                  call.FinishWith<std::vector<Result>>(encode));
  return absl::OkStatus();
}

template <typename Message>
absl::StatusOr<KeySelection> Select(UnaryCall& call) {
  WEIR_ASSIGN_OR_RETURN(const Message request, call.ParseAs<Message>());
  if (!request.all() || !request.store().empty()) call.CountUnder(request.store());
  return SelectionOf(request);
}

absl::Status Flush(UnaryCall& call) {
  WEIR_ASSIGN_OR_RETURN(KeySelection selection, Select<v1::FlushRequest>(call));
  call.backend().cache.Flush(std::move(selection), call.options(), call.FinishEmpty());
  return absl::OkStatus();
}

absl::Status Invalidate(UnaryCall& call) {
  WEIR_ASSIGN_OR_RETURN(KeySelection selection, Select<v1::InvalidateRequest>(call));
  const auto encode = [](uint64_t count) {
    v1::InvalidateResponse response;
    response.set_kept(count);
    return Serialize(response);
  };
  call.backend().cache.Invalidate(std::move(selection), call.options(),
                                  call.FinishWith<uint64_t>(encode));
  return absl::OkStatus();
}

absl::Status GetStats(UnaryCall& call) {
  WEIR_ASSIGN_OR_RETURN(const v1::StatsRequest request, call.ParseAs<v1::StatsRequest>());
  if (!request.store().empty()) call.CountUnder(request.store());
  const auto encode = [](const Stats& stats) { return Serialize(ToMessage(stats)); };
  call.backend().cache.GetStats({request.store(), request.cluster()}, call.options(),
                                call.FinishWith<Stats>(encode));
  return absl::OkStatus();
}

absl::Status ListRejected(UnaryCall& call) {
  WEIR_ASSIGN_OR_RETURN(KeySelection selection, Select<v1::ListRejectedRequest>(call));
  const auto encode = [](const RejectionList& list) { return Serialize(ToMessage(list)); };
  call.backend().rejections.ListRejected(std::move(selection), call.options(),
                                         call.FinishWith<RejectionList>(encode));
  return absl::OkStatus();
}

absl::Status RetryRejected(UnaryCall& call) {
  WEIR_ASSIGN_OR_RETURN(KeySelection selection, Select<v1::RetryRejectedRequest>(call));
  const auto encode = [](uint64_t count) {
    v1::RetryRejectedResponse response;
    response.set_stored(count);
    return Serialize(response);
  };
  call.backend().rejections.RetryRejected(std::move(selection), call.options(),
                                          call.FinishWith<uint64_t>(encode));
  return absl::OkStatus();
}

absl::Status DropRejected(UnaryCall& call) {
  WEIR_ASSIGN_OR_RETURN(KeySelection selection, Select<v1::DropRejectedRequest>(call));
  const auto encode = [](uint64_t count) {
    v1::DropRejectedResponse response;
    response.set_dropped(count);
    return Serialize(response);
  };
  call.backend().rejections.DropRejected(std::move(selection), call.options(),
                                         call.FinishWith<uint64_t>(encode));
  return absl::OkStatus();
}

absl::StatusOr<FeedCall::Source> Record(FeedCall& call) {
  Backend& backend = call.backend();
  v1::RecordRequest request;
  WEIR_RETURN_IF_ERROR(call.Parse(request));
  WEIR_ASSIGN_OR_RETURN(const RecordOptions options, FromMessage(request));
  const std::vector<std::string>& stores = backend.options.stores;
  if (!options.store.empty() && std::count(stores.begin(), stores.end(), options.store) == 0) {
    return InvalidArgument("no store is named {}; `stores` has {}", Quote(options.store),
                           fmt::join(stores, ", "));
  }
  WEIR_ASSIGN_OR_RETURN(std::shared_ptr<Recording> recording, backend.recorder.Begin(options));
  backend.log.Info("a client has begun to record traffic");
  auto poll = [recording = std::move(recording), first = true]() mutable {
    FeedCall::News news = {.last = recording->Over()};
    const RecordedPart part = recording->Take();
    if (std::exchange(first, false) || !part.accesses.empty()) {
      news.response = Serialize(ToMessage(part));
    }
    return news;
  };
  return FeedCall::Source{kRecordPeriod, std::move(poll)};
}

absl::StatusOr<FeedCall::Source> WatchMember(FeedCall& call) {
  v1::WatchMemberRequest request;
  WEIR_RETURN_IF_ERROR(call.Parse(request));
  const auto& watch = call.backend().options.watch_member;
  if (!watch) return FailedPrecondition("it is no member: it has no `partitions`, or is a router");
  auto poll = [feed = watch()]() mutable -> FeedCall::News {
    const std::optional<MemberReport> report = feed();
    if (!report) return {};
    return {.response = Serialize(ToMessage(*report))};
  };
  return FeedCall::Source{kWatchPeriod, std::move(poll)};
}

// Health is served here, since gRPC's own implementation would start threads that compete with the
// workers to read their sockets.
HealthCheckResponse HealthOf(const Backend& backend, const std::string& service) {
  HealthCheckResponse response;
  if (service.empty() || service == "weir.v1.CacheService" || service == "weir.v1.AdminService") {
    response.set_status(backend.serving ? HealthCheckResponse::SERVING
                                        : HealthCheckResponse::NOT_SERVING);
  } else {
    response.set_status(HealthCheckResponse::SERVICE_UNKNOWN);
  }
  return response;
}

absl::Status CheckHealth(UnaryCall& call) {
  WEIR_ASSIGN_OR_RETURN(const HealthCheckRequest request, call.ParseAs<HealthCheckRequest>());
  const HealthCheckResponse response = HealthOf(call.backend(), request.service());
  if (response.status() == HealthCheckResponse::SERVICE_UNKNOWN) {
    return absl::NotFoundError("no service is named " + Quote(request.service()));
  }
  call.Finish(Serialize(response));
  return absl::OkStatus();
}

absl::StatusOr<FeedCall::Source> WatchHealth(FeedCall& call) {
  HealthCheckRequest request;
  WEIR_RETURN_IF_ERROR(call.Parse(request));
  auto poll = [&backend = call.backend(), service = request.service(),
               sent = HealthCheckResponse::UNKNOWN]() mutable -> FeedCall::News {
    const HealthCheckResponse response = HealthOf(backend, service);
    if (std::exchange(sent, response.status()) == response.status()) return {};
    return {.response = Serialize(response)};
  };
  return FeedCall::Source{kWatchPeriod, std::move(poll)};
}

Method MethodOf(RawService& service, const std::string& name, Access needs) {
  return {service, service.IndexOf(name), needs};
}

}  // namespace

Services::Services()
    : cache(ServiceNamed<v1::GetRequest>("CacheService")),
      admin(ServiceNamed<v1::RecordRequest>("AdminService")),
      health(ServiceNamed<HealthCheckRequest>("Health")),
      reflection(ReflectionService()),
      alpha_reflection(AlphaReflectionService()) {}

void AcceptCalls(Worker& worker, Services& services) {
  using enum Access;
  using enum Request::Type;
  const auto unary = [&](RawService& service, const char* name, Access needs, std::string_view op,
                         UnaryCall::Handler handler) {
    worker.loop.Spawn<UnaryCall>(worker, MethodOf(service, name, needs), op, handler);
  };
  unary(services.cache, "Get", kRead, "get", Execute<kGet>);
  unary(services.cache, "Put", kWrite, "put", Execute<kPut>);
  unary(services.cache, "Delete", kWrite, "delete", Execute<kDelete>);
  unary(services.cache, "Increment", kWrite, "increment", Execute<kIncrement>);
  unary(services.cache, "BatchGet", kRead, "batch_get", Execute<kBatchGet>);
  unary(services.cache, "Batch", kRead, "batch", Execute<kBatch>);
  unary(services.cache, "Flush", kWrite, "flush", Flush);
  unary(services.cache, "Invalidate", kWrite, "invalidate", Invalidate);
  unary(services.cache, "Stats", kRead, "stats", GetStats);
  unary(services.admin, "ListRejected", kRead, "list_rejected", ListRejected);
  unary(services.admin, "RetryRejected", kWrite, "retry_rejected", RetryRejected);
  unary(services.admin, "DropRejected", kWrite, "drop_rejected", DropRejected);
  unary(services.health, "Check", kNone, "", CheckHealth);
  AcceptPipelines(worker, MethodOf(services.cache, "Pipeline", kRead));
  worker.loop.Spawn<FeedCall>(worker, MethodOf(services.admin, "Record", kWrite), Record);
  worker.loop.Spawn<FeedCall>(worker, MethodOf(services.admin, "WatchMember", kRead), WatchMember);
  worker.loop.Spawn<FeedCall>(worker, MethodOf(services.health, "Watch", kNone), WatchHealth);
  for (RawService* service : {&services.reflection, &services.alpha_reflection}) {
    AcceptReflection(worker, MethodOf(*service, "ServerReflectionInfo", kNone), services.all);
  }
}

}  // namespace weir
