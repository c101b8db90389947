#include "cli/bench/latencies.h"

#include <algorithm>
#include <bit>

namespace weir::bench {
namespace {

// A bucket holds the numbers that have the same length in bits, and the same leading bits.
constexpr int kLeadingBits = 8;

size_t BucketOf(uint64_t number) {
  const int dropped = std::bit_width(number >> kLeadingBits);
  return (size_t{1} << kLeadingBits) * dropped + (number >> dropped);
}

uint64_t HighestIn(size_t bucket) {
  const uint64_t leading = bucket % (size_t{1} << kLeadingBits);
  return ((leading + 1) << (bucket >> kLeadingBits)) - 1;
}

}  // namespace

void Latencies::Add(Duration latency) {
  const size_t bucket = BucketOf(latency.count());
  if (bucket >= buckets_.size()) buckets_.resize(bucket + 1);
  ++buckets_[bucket];
  ++count_;
  longest_ = std::max(longest_, latency);
}

Duration Latencies::Percentile(double share) const {
  uint64_t seen = 0;
  for (size_t bucket = 0; bucket < buckets_.size(); ++bucket) {
    seen += buckets_[bucket];
    if (static_cast<double>(seen) < share * static_cast<double>(count_)) continue;
    return std::min(longest_, Duration(HighestIn(bucket)));
  }
  return longest_;
}

}  // namespace weir::bench
