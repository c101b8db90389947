#pragma once

#include <array>

#include "base/item.h"
#include "base/keyed_hash.h"
#include "server/keyspace/key.h"

namespace weir {

// This is a key's value as an operation sees it.
struct Current {
  Item item;
  uint64_t stamp = 0;  // See Versions.
  uint64_t group = 0;  // If the value is that of a pending write, it holds once this is durable.
  bool dirty = false;  // The store may have another.
};

// Tells apart the values that one shard's keys have had, with no memory for each key.
//
// A written value has an odd stamp, from its sequence number, for as long as its entry stays. Any
// other value has the even stamp that its key's stripe had when it was read. A stripe advances
// whenever one of its keys may have changed and has no entry to show for it. So a key never has one
// stamp both before and after a change. Not thread-safe.
class Versions {
 public:
  // The seed must differ from run to run, and is not given away.
  explicit Versions(uint64_t seed) : salt_(absl::Uint128Low64(Digest("versions", seed))) {}

  static uint64_t StampOfWrite(uint64_t sequence) { return 2 * sequence + 1; }
  static bool IsOfWrite(uint64_t stamp) { return stamp % 2 == 1; }
  uint64_t StampOfStripe(const Key& key) const { return stripes_[key.hash % kStripes]; }

  // A stripe that advances later gets a higher stamp than this.
  uint64_t latest() const { return latest_; }

  void Advance(const Key& key) { stripes_[key.hash % kStripes] = latest_ += 2; }
  void AdvanceAll() { stripes_.fill(latest_ += 2); }

  // Gives what a client sees, which suits no other key or run. If the value may be changed behind
  // the cache's back, the version depends on its bytes too, unless that would take long.
  static constexpr size_t kMaxHashedBytes = 4096;
  uint64_t VersionOf(const Current& current, bool by_value) const {
    const Item& item = current.item;
    const uint64_t salt =
        by_value && item.value().size() <= kMaxHashedBytes ? Checksum(item.value(), salt_) : salt_;
    // A value keeps its stamp when it expires.
    return Checksum(item.key(), item.found() ? salt : ~salt) + current.stamp;
  }

 private:
  static constexpr size_t kStripes = 1024;

  const uint64_t salt_;
  uint64_t latest_ = 0;
  std::array<uint64_t, kStripes> stripes_{};
};

}  // namespace weir
