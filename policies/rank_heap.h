#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "policies/by_handle.h"

namespace weir {

// Handles ordered by a level, lowest first; among equals, the least recently touched first.
// No level may be negative.
//
// Raising a level writes to that handle's record alone. Its node in the heap keeps the old rank,
// which is too low, and is put right if it ever reaches the top.
class RankHeap {
 public:
  static constexpr size_t kBytesPerHandle = 32;

  // Handles that were last touched over `max_stamp / 2` touches ago may count as equally old.
  explicit RankHeap(uint32_t max_stamp = UINT32_MAX) : max_stamp_(max_stamp) {}

  size_t size() const { return nodes_.size(); }
  // Stays readable after the handle has left, until it is pushed again.
  double LevelOf(Handle handle) const { return records_[handle].level; }

  void Push(Handle handle, double level);
  // Sets the level, and makes the handle the most recently touched.
  void Touch(Handle handle, double level);
  // Sets a level that is not above the present one.
  void Lower(Handle handle, double level);
  void Erase(Handle handle);
  // These two require size() > 0.
  Handle Top();
  Handle Pop();

  // Subtracts `base` from every level. O(n).
  void Rebase(double base);

  // Also checks that there are `handles` levels, all finite and at least `floor`.
  absl::Status Audit(size_t handles, double floor) const;

 private:
  struct Record {
    double level = 0;
    uint32_t stamp = 0;
    uint32_t position = 0;  // In nodes_.
  };
  struct Node {
    double level = 0;
    uint32_t stamp = 0;
    Handle handle = 0;

    // The bits of a level order as the level does. One wide comparison needs no branch, which a
    // heap would mispredict half of the time.
    __uint128_t Rank() const { return __uint128_t{std::bit_cast<uint64_t>(level)} << 64 | stamp; }
    bool operator<(const Node& other) const { return Rank() < other.Rank(); }
  };
  static_assert(sizeof(Record) + sizeof(Node) == kBytesPerHandle);

  Node FreshNode(Handle handle) const;
  uint32_t NextStamp();
  void Rebuild();
  void Place(size_t position, const Node& node);
  void SiftUp(size_t position, Node node);
  void SiftDown(size_t position, Node node);

  const uint32_t max_stamp_;
  uint32_t stamp_ = 0;
  std::vector<Record> records_;  // By handle.
  std::vector<Node> nodes_;      // No node ranks above its record.
};

}  // namespace weir
