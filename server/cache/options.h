#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "base/time.h"
#include "policies/block_rule.h"
#include "server/journal/options.h"

namespace weir {

inline constexpr size_t kMaxStores = 64;
inline constexpr size_t kMaxStoreNameBytes = 64;
inline constexpr size_t kMaxShards = 1024;

enum class StoreMode : uint8_t { kWriteBack, kWriteThrough, kReadOnly };

constexpr std::string_view NameOf(StoreMode mode) {
  if (mode == StoreMode::kWriteBack) return "write_back";
  return mode == StoreMode::kWriteThrough ? "write_through" : "read_only";
}

// How Weir knows that nobody else writes a store's keys: the `claim` setting.
enum class Ownership : uint8_t {
  kClaimed,  // It holds the store's claim.
  kAssumed,  // The user says so.
  kShared,   // It does not. Not for kWriteBack; always for kReadOnly.
};

// Prices of a million requests, and of a million KiB, in any one unit.
struct Prices {
  double read = 1;
  double write = 10;
  double read_per_kib = 0;
  double write_per_kib = 0;

  double OfReads(uint64_t count, uint64_t bytes) const {
    return read * static_cast<double>(count) + read_per_kib * static_cast<double>(bytes) / 1024;
  }
  double OfWrites(uint64_t count, uint64_t bytes) const {
    return write * static_cast<double>(count) + write_per_kib * static_cast<double>(bytes) / 1024;
  }
};

// How the cache treats one store, of whatever kind.
struct StoreOptions {
  std::string name = "default";
  StoreMode mode = StoreMode::kWriteBack;
  Ownership ownership = Ownership::kClaimed;
  Duration max_dirty_age = std::chrono::minutes(10);
  Duration refresh_after = kNever;
  Duration timeout = std::chrono::seconds(5);  // Of each call to the store.
  Prices prices;
  bool priced = false;  // The user has set `prices`.
  std::optional<BlockRule> blocks;
};

// Ages that suit one mode and ownership may be unsafe in another, so they change only together.
inline bool MayRetune(const StoreOptions& running, const StoreOptions& changed) {
  return running.name == changed.name && running.mode == changed.mode &&
         running.ownership == changed.ownership;
}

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

struct Limits {
  // What one remembered request id takes in the journal. All of them together must fit in a
  // sixteenth of JournalOptions::max_size.
  static constexpr uint64_t kJournalBytesPerRequestId = 40;

  size_t max_value = size_t{16} << 20;
  size_t max_batch = 10'000;  // Operations or keys in one call.
  // Keys and values in one call, and values in its answer. Enough for a Put with `if_value`.
  size_t max_batch_bytes = size_t{64} << 20;
  size_t request_ids = 100'000;
  // How long a write waits for room, or a Flush for a failing store, while nothing is being stored.
  Duration write_wait = std::chrono::seconds(2);
};

// Which of the daemons that split the stores' keys this one is.
struct Partition {
  static constexpr size_t kMaxCount = 1024;

  size_t count = 1;
  size_t index = 0;
};

struct CacheOptions {
  std::string data_dir = "./weir-data";
  MemoryOptions memory;
  std::optional<FlashOptions> flash;
  JournalOptions journal;
  Limits limits;
  std::optional<Partition> partition;  // Empty for a lone daemon.
};

}  // namespace weir
