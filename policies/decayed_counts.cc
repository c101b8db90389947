#include "policies/decayed_counts.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "policies/linear_hashing.h"

namespace weir {
namespace {

// Level 1 is a count of 1, and level 255 one of about 1,500.
constexpr float kLevelsPerDoubling = 24;
constexpr size_t kRoundingSteps = 1 << 16;

}  // namespace

void DecayedCounts::Limit(size_t max_keys) {
  max_buckets_ = max_keys / std::tuple_size_v<Bucket>;
  while (buckets_.size() > max_buckets_) {
    const Bucket last = buckets_.back();
    buckets_.pop_back();
    if (!buckets_.empty()) PlaceAll(last);
  }
}

void DecayedCounts::Add(uint32_t key) {
  ++now_;
  const Counts before = Of(key);
  if (before.back() == 0 && buckets_.size() < max_buckets_) {
    buckets_.emplace_back();
    PlaceAll(std::exchange(buckets_[BucketToSplit(buckets_.size())], {}));
  }
  if (buckets_.empty()) return;
  Note& note = PlaceFor(key) = {.key = key, .time = now_};
  for (size_t i = 0; i < before.size(); ++i) note.levels[i] = LevelOf(before[i] + 1);
}

DecayedCounts::Counts DecayedCounts::Of(uint32_t key) const {
  Counts counts{};
  if (buckets_.empty()) return counts;
  for (const Note& note : buckets_[BucketFor(key, buckets_.size())]) {
    if (note.key != key || !note.used()) continue;
    for (size_t i = 0; i < counts.size(); ++i) counts[i] = std::exp2(LogCount(note, i));
  }
  return counts;
}

float DecayedCounts::LogCount(const Note& note, size_t half_life) const {
  if (!note.used()) return -std::numeric_limits<float>::infinity();
  const float age = static_cast<float>(now_ - note.time) * per_unit_;
  return static_cast<float>(note.levels[half_life] - 1) / kLevelsPerDoubling -
         age / kHalfLives[half_life];
}

// Rounds at random, or a large count would never grow.
uint8_t DecayedCounts::LevelOf(float count) {
  const float nudge = static_cast<float>(random_.Below(kRoundingSteps)) / kRoundingSteps;
  return static_cast<uint8_t>(std::min(1 + std::log2(count) * kLevelsPerDoubling + nudge, 255.0F));
}

DecayedCounts::Note& DecayedCounts::PlaceFor(uint32_t key) {
  Bucket& bucket = buckets_[BucketFor(key, buckets_.size())];
  for (Note& note : bucket) {
    if (note.key == key && note.used()) return note;
  }
  return *std::ranges::min_element(
      bucket, {}, [&](const Note& note) { return LogCount(note, kHalfLives.size() - 1); });
}

void DecayedCounts::PlaceAll(Bucket notes) {
  for (const Note& note : notes) {
    if (note.used()) PlaceFor(note.key) = note;
  }
}

}  // namespace weir
