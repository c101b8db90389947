#pragma once

#include "server/grpc/calls.h"

namespace weir {

// Makes `worker` serve the Pipeline RPC. Call it on the worker's own thread.
//
// A stream's next message is read only while all of these hold, so whatever its client does, it
// takes at most these amounts and one more message with its answer:
// - fewer than 1,024 messages are waiting for their answer to be sent;
// - unanswered requests and unsent answers take less than 8 MiB;
// - unanswered reads cannot bring more than 4 × `limits.max_batch_bytes`, if every value is as
//   large as it may be.
void AcceptPipelines(Worker& worker, Method method);

}  // namespace weir
