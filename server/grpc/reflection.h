#pragma once

#include "server/grpc/calls.h"

// gRPC's own reflection takes a thread for each call, and holds messages of any size outside
// `limits.request_memory`, for callers who need no token.

namespace weir {

// Makes `worker` describe these services, which must outlive it, to whoever calls `method`.
void AcceptReflection(Worker& worker, Method method, std::span<const RawService* const> services);

}  // namespace weir
