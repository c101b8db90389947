#pragma once

#include <google/protobuf/descriptor.h>
#include <grpcpp/impl/service_type.h>
#include <grpcpp/server_context.h>
#include <grpcpp/support/async_stream.h>
#include <grpcpp/support/async_unary_call.h>

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "base/status.h"
#include "server/frontend/frontend.h"
#include "server/frontend/request_meter.h"
#include "server/grpc/answers.h"
#include "server/grpc/requests.h"
#include "transport/event_loop.h"

// This is the server's side of each kind of RPC, whatever it means.
//
// A call is spawned before it arrives, and waits. When it arrives it spawns the next one, so each
// worker always waits for one call of each method. When the server shuts down, the wait fails.

namespace weir {

// A worker is one of the server's threads. A call stays on the worker that accepted it.
struct Worker {
  Worker(Frontend& frontend, std::unique_ptr<grpc::ServerCompletionQueue> own_queue)
      : frontend(frontend), queue(*own_queue), loop(std::move(own_queue)) {}

  Frontend& frontend;
  grpc::ServerCompletionQueue& queue;
  RequestMeter counts{frontend.options.stores};
  EventLoop loop;
};

// Hands a service's messages over as bytes.
class RawService final : public grpc::Service {
 public:
  explicit RawService(const google::protobuf::ServiceDescriptor& descriptor);

  const google::protobuf::ServiceDescriptor& descriptor() const { return descriptor_; }

  using grpc::Service::RequestAsyncBidiStreaming;
  using grpc::Service::RequestAsyncServerStreaming;
  using grpc::Service::RequestAsyncUnary;

 private:
  const google::protobuf::ServiceDescriptor& descriptor_;
  std::vector<std::string> paths_;  // gRPC keeps pointers to them.
};

struct Method {
  RawService& service;
  int index;
  Access needs;  // An operation that writes needs kWrite, whatever this says.
};

Time DeadlineOf(const grpc::ServerContext& context, Time now);
grpc::Status ToGrpc(const absl::Status& status);
// A stream ends with this when its worker stops.
grpc::Status ShuttingDown();

// Decides, for every kind of call, who may make one and what memory it may hold.
class IncomingCall : public EventLoop::Activity {
 public:
  Frontend& frontend() { return worker_.frontend; }
  // Fails if one of them writes, and the call may only read.
  absl::Status Permit(std::span<const Operation> operations) const;
  // Cancels the call if its client has left an answer unread since before `time`, and says so.
  bool CancelIfUnreadSince(Time time);

 protected:
  // gRPC and this class keep so much for a call.
  static constexpr size_t kCallBytes = size_t{15} << 10;
  // A call that may last for ever is kept out of the room for small calls.
  static constexpr size_t kLastingCallBytes = RequestMemory::kSmallShare + 1;

  IncomingCall(Worker& worker, Method method) : worker_(worker), method_(method) {}

  virtual void OnArrived() = 0;

  RequestMemory& memory() const {
    return method_.needs == Access::kNone ? worker_.frontend.open_memory : worker_.frontend.memory;
  }
  // Makes gRPC tell when the call is cancelled. Call it before the call is requested.
  void WatchForEnd();
  // Ends a call that has arrived, once all its other events have come.
  void End();
  // Gives null unless the daemon passes calls on.
  const Caller* caller();
  // A forwarded call has been counted as what it is by the daemon that its client called.
  std::string_view CountedAs(std::string_view op) const {
    return caller_.partition.empty() ? op : "forwarded";
  }
  // Checks the call's token against those that the daemon accepts now.
  absl::Status Authorize();
  // Parses `incoming_`, and empties it. `share` becomes its size and `beside` more.
  absl::Status Receive(RequestMemory::Share& share, size_t beside, auto& request) {
    absl::Status status = Unpack(share, beside);
    if (status.ok()) status = Parse(incoming_, worker_.frontend.options.max_batch, request);
    incoming_.Clear();
    return status;
  }

  Worker& worker_;
  const Method method_;
  grpc::ServerContext context_;
  RequestMemory::Share share_{memory()};
  grpc::ByteBuffer incoming_;
  Time sending_since_ = kNoDeadline;  // It is set while an answer waits for the client.
  Event on_arrived_ = [this](bool ok) { ok ? OnArrived() : worker_.loop.End(*this); };

  bool cancelled() const { return caller_.cancelled; }
  absl::Status CheckOrder() const { return caller_.CheckOrder(); }

 private:
  absl::Status Unpack(RequestMemory::Share& share, size_t beside);

  Caller caller_;
  bool caller_known_ = false;
  int holds_ = 1;  // End() drops one, and so does `on_done_` if that is awaited.
  Event on_done_;
  std::optional<Tokens::Digest> token_;
  Access access_ = Access::kNone;
};

// Serves one request with one response.
class UnaryCall final : public IncomingCall {
 public:
  // Gives an error, or else sees to it that Finish() is called.
  using Handler = std::function<absl::Status(UnaryCall& call)>;

  // `op` is the literal that the call is counted by; if it is empty, the call is not counted.
  UnaryCall(Worker& worker, Method method, std::string_view op, Handler handler);

  template <typename Message>
  absl::StatusOr<Message> ParseAs() {
    Message message;
    WEIR_RETURN_IF_ERROR(Receive(share_, kCallBytes, message));
    return message;
  }

  // Parses a message of operations, permits them, and makes room for them. It lasts until Finish().
  absl::StatusOr<Request*> Admit(Request::Type type, Operation::Kind kind);

  // Takes what RequestMeter::LabelOf() does.
  void CountUnder(const auto& store) { label_ = worker_.counts.LabelOf(store); }
  CallOptions options() { return {.deadline = DeadlineOf(context_, arrived_), .caller = caller()}; }

  void Finish(const Answer& answer);

  // Gives a callback for any thread. It finishes the call with the outcome's error, or with what
  // `encode` makes of its value. That happens on the worker, to spare the cache's own threads.
  template <typename Value, typename Encode>
  Callback<absl::StatusOr<Value>> FinishWith(Encode encode) {
    return [this, encode](absl::StatusOr<Value> outcome) {
      worker_.loop.Dispatch([this, encode, outcome = std::move(outcome)] {
        Finish(outcome.ok() ? Answer(encode(*outcome)) : Answer(outcome.status()));
      });
    };
  }
  // Does the same for a response that has no fields.
  Callback<absl::Status> FinishEmpty();

 private:
  void OnArrived() override;

  const std::string_view op_;
  const Handler handler_;
  std::string_view label_;
  Time arrived_;

  std::optional<Request> request_;
  grpc::ServerAsyncResponseWriter<grpc::ByteBuffer> responder_{&context_};
  Event on_finished_ = [this](bool) { End(); };
};

// Serves one request with a stream of responses from a source that is polled. It is not polled
// while a response waits for the client to read.
class FeedCall final : public IncomingCall {
 public:
  struct News {
    std::optional<grpc::ByteBuffer> response;
    bool last = false;
  };
  struct Source {
    Duration period;
    absl::AnyInvocable<News()> poll;
  };
  using Opener = absl::StatusOr<Source> (*)(FeedCall& call);

  FeedCall(Worker& worker, Method method, Opener opener);
  void Stop() override { alarm_.Cancel(); }

  absl::Status Parse(google::protobuf::Message& request) {
    return Receive(share_, kLastingCallBytes, request);
  }

 private:
  void OnArrived() override;
  void Poll();
  void Pause();

  const Opener opener_;
  Source source_;
  std::optional<grpc::Status> outcome_;  // It is set when there is no more to poll for.

  grpc::ServerAsyncWriter<grpc::ByteBuffer> writer_{&context_};
  grpc::Alarm alarm_;
  Event on_tick_ = [this](bool) { Poll(); };
  Event on_written_ = [this](bool) { Pause(); };
  Event on_finished_ = [this](bool) { End(); };
};

}  // namespace weir
