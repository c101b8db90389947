#include "server/rpc/calls.h"

#include "client/messages.h"

namespace weir {
namespace {

using grpc::internal::RpcMethod;

RpcMethod::RpcType TypeOf(const google::protobuf::MethodDescriptor& method) {
  if (!method.server_streaming()) return RpcMethod::NORMAL_RPC;
  return method.client_streaming() ? RpcMethod::BIDI_STREAMING : RpcMethod::SERVER_STREAMING;
}

grpc::Status ToGrpc(const absl::Status& status) {
  return {static_cast<grpc::StatusCode>(status.code()), Printable(MessageOf(status))};
}

}  // namespace

RawService::RawService(const google::protobuf::ServiceDescriptor& descriptor)
    : descriptor_(descriptor), paths_(descriptor.method_count()) {
  for (int i = 0; i < descriptor.method_count(); ++i) {
    const google::protobuf::MethodDescriptor& method = *descriptor.method(i);
    paths_[i] = fmt::format("/{}/{}", descriptor.full_name(), method.name());
    AddMethod(new grpc::internal::RpcServiceMethod(paths_[i].c_str(), TypeOf(method), nullptr));
    MarkMethodRaw(i);
  }
}

Time DeadlineOf(const grpc::ServerContext& context, Time now) {
  constexpr int64_t kCentury = int64_t{100} * 365 * 24 * 3600;
  const gpr_timespec left = gpr_convert_clock_type(context.raw_deadline(), GPR_TIMESPAN);
  if (left.tv_sec > kCentury) return kNoDeadline;
  if (left.tv_sec < 0) return now;
  return now + std::chrono::seconds(left.tv_sec) + Duration(left.tv_nsec);
}

grpc::Status ShuttingDown() { return {grpc::UNAVAILABLE, "the daemon is shutting down"}; }

UnaryCall::UnaryCall(Worker& worker, Method method, std::string_view op, Handler handler)
    : worker_(worker), method_(method), op_(op), handler_(handler) {
  method.service.RequestAsyncUnary(method.index, &context_, &request_, &responder_, &worker.queue,
                                   &worker.queue, &on_arrived_);
}

void UnaryCall::OnArrived(bool ok) {
  if (!ok) return worker_.loop.End(*this);
  arrived_ = std::chrono::steady_clock::now();
  if (const absl::Status status = handler_(*this); !status.ok()) Finish(status);
  // Last, so that a hit is already on its way. gRPC queues the calls that come meanwhile.
  worker_.loop.Spawn<UnaryCall>(worker_, method_, op_, handler_);
}

void UnaryCall::Finish(const Answer& answer) {
  if (!op_.empty()) {
    const Duration taken = std::chrono::steady_clock::now() - arrived_;
    worker_.counts.Count(label_, op_, answer.status().code(), taken);
  }
  if (!answer.ok()) return responder_.FinishWithError(ToGrpc(answer.status()), &on_finished_);
  responder_.Finish(*answer, grpc::Status::OK, &on_finished_);
}

Callback<absl::Status> UnaryCall::FinishEmpty() {
  return [this](absl::Status status) {
    worker_.loop.Dispatch([this, status = std::move(status)] {
      const grpc::Slice nothing;
      Finish(status.ok() ? Answer(grpc::ByteBuffer(&nothing, 1)) : Answer(status));
    });
  };
}

FeedCall::FeedCall(Worker& worker, Method method, Opener opener)
    : worker_(worker), method_(method), opener_(opener) {
  context_.AsyncNotifyWhenDone(&on_done_);  // Delivered only if the call arrives.
  method.service.RequestAsyncServerStreaming(method.index, &context_, &request_, &writer_,
                                             &worker.queue, &worker.queue, &on_arrived_);
}

void FeedCall::OnArrived(bool ok) {
  if (!ok) return worker_.loop.End(*this);
  worker_.loop.Spawn<FeedCall>(worker_, method_, opener_);
  absl::StatusOr<Source> source = opener_(worker_.backend, request_);
  if (!source.ok()) return writer_.Finish(ToGrpc(source.status()), &on_finished_);
  source_ = *std::move(source);
  Poll();
}

void FeedCall::Poll() {
  const News news = source_.poll();
  if (worker_.loop.stopping()) outcome_ = ShuttingDown();
  if (news.last) outcome_ = grpc::Status::OK;
  if (news.response) return writer_.Write(*news.response, &on_written_);
  Pause();
}

void FeedCall::Pause() {
  if (outcome_) return writer_.Finish(*outcome_, &on_finished_);
  worker_.loop.SetAlarm(alarm_, worker_.loop.stopping() ? Duration() : source_.period, on_tick_);
}

void FeedCall::Release() {
  if (--holds_ == 0) worker_.loop.End(*this);
}

}  // namespace weir
