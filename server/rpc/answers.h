#pragma once

#include <grpcpp/support/byte_buffer.h>

#include <span>

#include "base/key_value.h"
#include "server/rpc/requests.h"

// Encodes results straight into gRPC's buffers, as the response to the request that they answer.
//
// Building a message first would copy each value twice. Here a small value is copied once and a
// large one is shared with the cache, so that slow readers of it cost no memory.

namespace weir {

using Answer = absl::StatusOr<grpc::ByteBuffer>;

// The error of a lone operation is the error of its call.
Answer AnswerTo(const Request& request, std::span<const Result> results);

// A PipelineResponse with `error` set.
grpc::ByteBuffer PipelineError(const absl::Status& status);

// For responses that hold no values.
grpc::ByteBuffer Serialize(const google::protobuf::MessageLite& message);

}  // namespace weir
