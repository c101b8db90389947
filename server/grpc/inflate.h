#pragma once

#include <grpcpp/support/byte_buffer.h>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"

namespace weir {

// Decompresses `message` if it is compressed. Before each step it asks `allow`, with the size so
// far. gRPC would do it in one go, and only then look at the size, which may be a thousandfold.
absl::Status Inflate(grpc::ByteBuffer& message, absl::FunctionRef<absl::Status(size_t)> allow);

}  // namespace weir
