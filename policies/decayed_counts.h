#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <deque>

#include "policies/random.h"

namespace weir {

// How often keys were requested, each count decayed at several half-lives at once. Time counts
// requests. When it is full, a new key replaces one of the least requested. It grows and shrinks a
// bucket at a time (linear hashing), and so never pauses.
class DecayedCounts {
 public:
  // As multiples of the time unit.
  static constexpr std::array<float, 4> kHalfLives = {1, 4, 16, 64};
  static constexpr size_t kBytesPerKey = 12;
  using Counts = std::array<float, kHalfLives.size()>;

  explicit DecayedCounts(uint64_t seed) : random_(seed) {}

  void SetTimeUnit(size_t requests) { per_unit_ = 1 / static_cast<float>(requests); }
  // Keeps at most `max_keys`, from now on.
  void Limit(size_t max_keys);

  // Keys must have evenly spread bits.
  void Add(uint32_t key);
  // All 0 for a key that is unknown or forgotten.
  Counts Of(uint32_t key) const;

  size_t bytes() const { return buckets_.size() * sizeof(Bucket); }

 private:
  struct Note {
    uint32_t key = 0;
    uint32_t time = 0;  // Of the last request. Wraps, which at worst revives an old count.
    // Logarithms of the counts at that time. All 0 in an unused note.
    std::array<uint8_t, kHalfLives.size()> levels{};

    bool used() const { return levels[0] > 0; }
  };
  static_assert(sizeof(Note) == kBytesPerKey);
  using Bucket = std::array<Note, 8>;

  float LogCount(const Note& note, size_t half_life) const;
  uint8_t LevelOf(float count);
  Note& PlaceFor(uint32_t key);
  void PlaceAll(Bucket notes);

  std::deque<Bucket> buckets_;
  size_t max_buckets_ = 0;
  float per_unit_ = 1;
  uint32_t now_ = 0;
  Random random_;
};

}  // namespace weir
