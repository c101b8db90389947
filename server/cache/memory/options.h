#pragma once

#include <cstdint>
#include <optional>
#include <string>

namespace weir {

// What a tier asks of an item before it keeps a copy.
struct AdmissionOptions {
  double alpha = 0;  // The hits that a write to the tier is worth.
  // Bytes a day. If set, alpha rises above that so as to write this much and no more.
  std::optional<uint64_t> write_budget;
  double random = 1;  // The share of candidates that a coin lets through: a baseline for the rule.
};

struct FlashOptions {
  static constexpr uint64_t kMinSize = uint64_t{64} << 10;
  static constexpr uint64_t kMaxSize = uint64_t{16} << 40;

  std::string path;
  uint64_t size = 0;
  AdmissionOptions admission;
  // The bits of a key's hash that the index uses. Tests leave few, so that keys collide.
  uint64_t hash_mask = UINT64_MAX;
};

struct MemoryOptions {
  uint64_t size = uint64_t{256} << 20;
  size_t shards = 16;
  std::string policy = "wall";
  uint64_t max_dirty = UINT64_MAX;    // Bytes. No limit of its own if it is `size` or more.
  std::optional<double> block_share;  // Of `size`, for the block layer. Empty if it adapts.
  AdmissionOptions admission;
  // Writes on their way to the journal and victims on their way to the store get 1% of `size`, but
  // at least this much, or a tiny cache would take one write at a time.
  uint64_t min_transit = uint64_t{256} << 10;
};

}  // namespace weir
