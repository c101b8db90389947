#pragma once

#include <google/protobuf/message.h>
#include <grpcpp/channel.h>

#include <memory>
#include <string>

#include "absl/container/flat_hash_map.h"
#include "base/key_value.h"
#include "client/recording.h"
#include "transport/event_loop.h"

// The client's side of each kind of RPC. These functions are for the connection's loop alone.

namespace weir {

class OutgoingPipeline;

struct Connection {
  const std::string address;  // For messages, as is the next.
  const bool tls;
  const std::shared_ptr<grpc::Channel> channel;
  absl::flat_hash_map<uint64_t, OutgoingPipeline*> pipelines;  // By CallOptions::stream.
  EventLoop loop{std::make_unique<grpc::CompletionQueue>()};
};

// `method` is a path like "/weir.v1.CacheService/Get". `response` must last until `done` is called.
void CallUnary(Connection& connection, const char* method, const google::protobuf::Message& request,
               google::protobuf::Message& response, Time deadline, Callback<absl::Status> done);

// Sends a batch on the Pipeline of `options.stream`, which is opened if need be.
void CallPipeline(Connection& connection, std::vector<Operation> operations,
                  const CallOptions& options, Callback<Results> done);

void CallRecord(Connection& connection, const RecordOptions& options,
                absl::AnyInvocable<void(RecordedPart)> receive, Callback<absl::Status> done);

}  // namespace weir
