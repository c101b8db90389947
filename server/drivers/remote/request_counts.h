#pragma once

#include <atomic>

#include "server/store/store.h"

namespace weir {

// Store::Requests, as the connections of one driver count them. Thread-safe.
struct RequestCounts {
  Store::Requests Read() const { return {reads, writes, claim_reads, claim_writes}; }

  std::atomic<uint64_t> reads = 0;
  std::atomic<uint64_t> writes = 0;  // These include a batch's requests for the claim.
  std::atomic<uint64_t> claim_reads = 0;
  std::atomic<uint64_t> claim_writes = 0;
};

}  // namespace weir
