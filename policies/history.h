#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <optional>

#include "absl/status/status.h"
#include "policies/random.h"

namespace weir {

// What a policy notes about a key. `time` and `kind` mean what the policy likes.
struct KeyNote {
  uint32_t key = 0;
  uint32_t time = 0;
  uint8_t kind = 0;
};

// A KeyNote's `key`. The caller's hash may have bits in common throughout a shard.
constexpr uint32_t ShortKey(uint64_t key_hash) { return static_cast<uint32_t>(Scramble(key_hash)); }

// Notes on evicted keys, in about nine bytes each. When it is full, a new note replaces a random
// one, so a few outlive the rest by far. It grows and shrinks a bucket at a time (linear hashing),
// and so never pauses.
class History {
 public:
  explicit History(uint64_t seed) : random_(seed) {}

  // Keeps at most `max_notes`, from now on.
  void Limit(size_t max_notes);
  void Add(const KeyNote& note);
  // Removes and returns the note on `key`.
  std::optional<KeyNote> Take(uint32_t key);

  // A slot is a place for a note. These read and change the one at `slot`, if there is one.
  size_t slots() const { return buckets_.size() * kSlotsPerBucket; }
  std::optional<KeyNote> At(size_t slot) const;
  void SetTime(size_t slot, uint32_t time);

  static size_t BytesFor(size_t notes) { return notes * sizeof(Bucket) / kSlotsPerBucket + 1; }
  size_t bytes() const { return buckets_.size() * sizeof(Bucket); }
  absl::Status Audit(size_t max_notes) const;

 private:
  static constexpr size_t kSlotsPerBucket = 7;

  struct Bucket {
    std::array<uint32_t, kSlotsPerBucket> keys{};
    std::array<uint32_t, kSlotsPerBucket> times{};
    std::array<uint8_t, kSlotsPerBucket> kinds{};
    uint8_t size = 0;

    KeyNote Get(size_t i) const { return {.key = keys[i], .time = times[i], .kind = kinds[i]}; }
    void Set(size_t i, const KeyNote& note);
  };
  static_assert(sizeof(Bucket) == 64);

  void Place(const KeyNote& note);
  void PlaceAll(Bucket notes);

  std::deque<Bucket> buckets_;
  size_t max_buckets_ = 0;
  Random random_;
};

}  // namespace weir
