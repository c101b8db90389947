#include "policies/history.h"

#include <utility>

#include "policies/linear_hashing.h"

namespace weir {

void History::Limit(size_t max_notes) {
  max_buckets_ = max_notes / kSlotsPerBucket;
  while (buckets_.size() > max_buckets_) {
    const Bucket last = buckets_.back();
    buckets_.pop_back();
    PlaceAll(last);
  }
}

void History::Add(const KeyNote& note) {
  if (buckets_.size() < max_buckets_) {
    buckets_.emplace_back();
    PlaceAll(std::exchange(buckets_[BucketToSplit(buckets_.size())], {}));
  }
  Place(note);
}

std::optional<KeyNote> History::Take(uint32_t key) {
  if (buckets_.empty()) return std::nullopt;
  Bucket& bucket = buckets_[BucketFor(key, buckets_.size())];
  for (size_t i = 0; i < bucket.size; ++i) {
    if (bucket.keys[i] != key) continue;
    const KeyNote note = bucket.Get(i);
    bucket.Set(i, bucket.Get(--bucket.size));
    return note;
  }
  return std::nullopt;
}

std::optional<KeyNote> History::At(size_t slot) const {
  const Bucket& bucket = buckets_[slot / kSlotsPerBucket];
  if (slot % kSlotsPerBucket >= bucket.size) return std::nullopt;
  return bucket.Get(slot % kSlotsPerBucket);
}

void History::SetTime(size_t slot, uint32_t time) {
  buckets_[slot / kSlotsPerBucket].times[slot % kSlotsPerBucket] = time;
}

absl::Status History::Audit(size_t max_notes) const {
  if (slots() > max_notes) return absl::InternalError("the history is over its limit");
  for (size_t slot = 0; slot < slots(); ++slot) {
    const std::optional<KeyNote> note = At(slot);
    if (note && BucketFor(note->key, buckets_.size()) != slot / kSlotsPerBucket) {
      return absl::InternalError("a note is in the wrong bucket");
    }
  }
  return absl::OkStatus();
}

void History::Bucket::Set(size_t i, const KeyNote& note) {
  keys[i] = note.key;
  times[i] = note.time;
  kinds[i] = note.kind;
}

void History::Place(const KeyNote& note) {
  if (buckets_.empty()) return;
  Bucket& bucket = buckets_[BucketFor(note.key, buckets_.size())];
  bucket.Set(bucket.size < kSlotsPerBucket ? bucket.size++ : random_.Below(kSlotsPerBucket), note);
}

void History::PlaceAll(Bucket notes) {
  for (size_t i = 0; i < notes.size; ++i) Place(notes.Get(i));
}

}  // namespace weir
