#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "policies/chunked_vector.h"
#include "policies/eviction_policy.h"

namespace weir {

// Handles ordered by a level, lowest first; among equals, the least recently touched first.
// No level may be negative.
//
// It is a heap in the form of a tournament: the records stay where their handles put them, each
// eight of them have a node that holds the lowest, and so on up to one root. Raising a level or
// erasing a handle writes to its record alone. The nodes above it may keep its old rank, which is
// too low, and are put right if that ever reaches the root.
class RankTree {
 public:
  // A record, and a seventh of a node.
  static constexpr size_t kBytesPerHandle = 15;

  // Handles that were last touched over `max_stamp / 2` touches ago may count as equally old.
  explicit RankTree(uint32_t max_stamp = UINT32_MAX);

  size_t size() const { return size_; }
  void Push(Handle handle, double level);

  void Prefetch(Handle handle) const { records_.Prefetch(handle); }

  // These five require that the handle is in the tree.
  double LevelOf(Handle handle) const { return std::bit_cast<double>(records_[handle].level); }
  // Sets the level, and makes the handle the most recently touched.
  void Touch(Handle handle, double level);
  // Sets a level that is not above the present one.
  void Lower(Handle handle, double level);
  void Erase(Handle handle);
  // `to` is lower than `from`, and takes its place.
  void Move(Handle from, Handle to);

  // Frees the records from `handles` on, none of which is in the tree.
  void Truncate(Handle handles);

  // Requires size() > 0.
  Handle Top();

  // Subtracts `base` from every level. O(n).
  void Rebase(double base);

  // Also checks that there are `handles` levels, all finite and at least `floor`.
  absl::Status Audit(size_t handles, double floor) const;

 private:
  static constexpr uint64_t kAbsent = UINT64_MAX;

  struct [[gnu::packed]] Record {
    uint64_t level = kAbsent;  // Its bits, which order as it does.
    uint32_t stamp = 0;
  };
  // Level, stamp and handle. One wide comparison needs no branch, which would often be
  // mispredicted.
  using Rank = __uint128_t;
  struct Node {
    Rank rank = ~Rank{0};
  };

  static Rank RankOf(const Record& record, size_t handle) {
    return Rank{record.level} << 64 | (uint64_t{record.stamp} << 32 | handle);
  }
  Rank root() const { return tiers_.back()[0].rank; }
  Rank LowestRecord(size_t group) const;
  Rank LowestNode(size_t tier, size_t group) const;
  void Grow(Handle handle);
  void Repair(Handle handle);
  uint32_t NextStamp();
  template <typename Change>
  void ChangeAll(Change change);

  const uint32_t max_stamp_;
  uint32_t stamp_ = 0;
  size_t size_ = 0;
  ChunkedVector<Record> records_;  // By handle.
  // A node of the first ranks no higher than any of its records, and each later one is the lowest
  // of its eight in the tier before. The last has the root.
  std::vector<ChunkedVector<Node>> tiers_;
};

}  // namespace weir
