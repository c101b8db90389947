#pragma once

#include <memory>

#include "policies/eviction_policy.h"

namespace weir {

// From "FIFO Queues are All You Need for Cache Eviction". New entries wait in a small queue, with a
// tenth of the cached bytes. Those that are used again there, or soon after it has evicted them,
// join the main queue, where each use earns another round.
std::unique_ptr<EvictionPolicy> MakeS3Fifo();

}  // namespace weir
