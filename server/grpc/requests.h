#pragma once

#include <google/protobuf/message.h>
#include <grpcpp/support/byte_buffer.h>

#include <forward_list>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "base/key_value.h"

// Translates bytes into requests. The errors are only those that cannot wait for the cache, which
// checks the rest.

namespace weir {

// Holds a message of operations. They are read straight from its bytes, and point into them: a
// parsed message would take an allocation for each key and value.
struct Request {
  enum class Type : uint8_t { kSingle, kBatchGet, kBatch, kPipeline };

  explicit Request(Type type, Operation::Kind kind = {}) : type(type), kind(kind) {}
  Request(const Request&) = delete;  // A short slice holds its bytes itself.
  Request& operator=(const Request&) = delete;

  const Type type;
  const Operation::Kind kind;  // Only kSingle uses it.
  grpc::Slice bytes;
  std::forward_list<std::string> lists;  // These are the values of the row calls.
  std::vector<Operation> operations;

  // These are for the answer, since the cache takes `operations`.
  bool is_batch_get = false;
  std::vector<Operation::Kind> kinds;  // A BatchGet leaves it empty.

  bool atomic = false;
  bool ordered = false;
  uint32_t timeout_ms = 0;
};

inline std::string_view BytesOf(const grpc::Slice& slice) {
  return {reinterpret_cast<const char*>(slice.begin()), slice.size()};
}

// Decompresses `message` if it is compressed. Before each step it asks `allow`, with the size so
// far. gRPC would do it in one go, and only then look at the size, which may be a thousandfold.
absl::Status Inflate(grpc::ByteBuffer& message, absl::FunctionRef<absl::Status(size_t)> allow);

// These empty `bytes`. Parsed, a list of tiny entries takes many times its size, so a message with
// more than `max_batch` of them is refused first.
absl::Status Parse(grpc::ByteBuffer& bytes, size_t max_batch, Request& request);
absl::Status Parse(grpc::ByteBuffer& bytes, size_t max_batch, google::protobuf::Message& request);

}  // namespace weir
