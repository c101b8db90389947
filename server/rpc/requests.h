#pragma once

#include <grpcpp/support/byte_buffer.h>

#include <vector>

#include "base/key_value.h"
#include "weir/v1/cache.pb.h"

// Translates bytes into requests, and those into operations, which point into them. The errors are
// only those that cannot wait for the cache, which checks the rest.

namespace weir {

// Parsed, a list of tiny entries takes many times its size. So a large message with more than
// `max_batch` of them is refused first. May empty `bytes`.
absl::Status Parse(grpc::ByteBuffer& bytes, size_t max_batch, google::protobuf::Message& request);

using Operations = absl::StatusOr<std::vector<Operation>>;

Operations OperationsOf(const v1::GetRequest& request);
Operations OperationsOf(const v1::PutRequest& request);
Operations OperationsOf(const v1::DeleteRequest& request);
Operations OperationsOf(const v1::IncrementRequest& request);
// `store` is for a request that names none.
Operations OperationsOf(const v1::BatchGetRequest& request, std::string_view store = {});
Operations OperationsOf(const v1::BatchRequest& request, std::string_view store = {});
Operations OperationsOf(const v1::PipelineRequest& request);

}  // namespace weir
