#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>

// For a table that gains or loses one bucket at a time, at its end.

namespace weir {

// `buckets` is at least 1.
constexpr size_t BucketFor(uint32_t hash, size_t buckets) {
  const size_t span = std::bit_ceil(buckets);
  const size_t bucket = hash & (span - 1);
  return bucket < buckets ? bucket : bucket - span / 2;
}

// The one bucket whose keys may move when the table has just grown to `buckets`.
constexpr size_t BucketToSplit(size_t buckets) { return buckets - 1 - std::bit_floor(buckets - 1); }

}  // namespace weir
