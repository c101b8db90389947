#pragma once

#include <grpcpp/support/byte_buffer.h>

#include <span>

#include "base/key_value.h"
#include "server/frontend/request_memory.h"
#include "server/grpc/requests.h"

// Encodes results straight into gRPC's buffers, as the response to the request that they answer.
//
// Building a message first would copy each value twice. Here a small value is copied once and a
// large one is shared with the cache, so that slow readers of it cost no memory.

namespace weir {

using Answer = absl::StatusOr<grpc::ByteBuffer>;

// The error of a lone operation is the error of its call.
Answer AnswerTo(const Request& request, std::span<const Result> results);

// Gives a PipelineResponse with `error` set.
grpc::ByteBuffer PipelineError(const absl::Status& status);

// This is for responses that hold no values.
grpc::ByteBuffer Serialize(const google::protobuf::MessageLite& message);

// Resizes `share` to `answer` and `beside` more.
absl::Status Hold(const grpc::ByteBuffer& answer, size_t beside, RequestMemory::Share& share);

}  // namespace weir
