#pragma once

#include <vector>

#include "base/key_value.h"
#include "weir/v1/cache.pb.h"

// Translates requests into operations, which point into them. The errors are only those that an
// Operation cannot express: the cache checks the rest.

namespace weir {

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
