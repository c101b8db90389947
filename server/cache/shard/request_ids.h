#pragma once

#include <atomic>
#include <map>
#include <optional>
#include <string_view>
#include <vector>

#include "absl/container/btree_map.h"
#include "absl/container/flat_hash_map.h"
#include "base/mutex.h"
#include "server/journal/record.h"

namespace weir {

inline constexpr uint64_t kNoSegmentNeeded = UINT64_MAX;

// The answers to the last requests that had an id, and where each lies in the journal. Thread-safe.
class RequestIds {
 public:
  explicit RequestIds(size_t capacity) : capacity_(capacity) {}

  // Stored in the journal, so it must never change.
  static absl::uint128 FingerprintOf(std::string_view store, std::string_view key,
                                     std::string_view id);

  std::optional<journal::Answer> Find(absl::uint128 request) const;
  // Forgets the oldest answer if there are too many. `segment` is 0 if it is in none.
  void Remember(const journal::Answer& answer, uint64_t segment);

  uint64_t JournalBytes() const;
  uint64_t OldestSegment() const;
  // Looks through a bounded number of answers, going on from where the last call ended.
  std::vector<journal::Answer> SomeAnswersIn(uint64_t segment);
  void Move(uint64_t sequence, uint64_t segment);

 private:
  struct Remembered {
    journal::Answer answer;
    uint64_t segment = 0;
  };

  void Count(uint64_t segment, int change) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const size_t capacity_;
  mutable Mutex mutex_;
  absl::btree_map<uint64_t, Remembered> by_sequence_ ABSL_GUARDED_BY(mutex_);
  absl::flat_hash_map<absl::uint128, uint64_t> sequences_ ABSL_GUARDED_BY(mutex_);
  std::map<uint64_t, int64_t> count_by_segment_ ABSL_GUARDED_BY(mutex_);
  uint64_t cursor_ ABSL_GUARDED_BY(mutex_) = 0;
  std::atomic<int64_t> journalled_ = 0;
};

}  // namespace weir
