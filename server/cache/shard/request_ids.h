#pragma once

#include <atomic>
#include <map>
#include <optional>
#include <vector>

#include "base/key_value.h"
#include "base/mutex.h"
#include "policies/chunked_vector.h"
#include "server/journal/record.h"

namespace weir {

// These remember the result of a write, and give it again to a repeat.
journal::Answer ToAnswer(const Operation& op, const Result& result, absl::uint128 request);
Result ToResult(const Operation& repeat, const journal::Answer& answer);

// The answers to the last requests that had an id, and where each lies in the journal. They lie in
// a ring, chained by their fingerprints, so that no table is ever rehashed. Thread-safe.
class RequestIds {
 public:
  explicit RequestIds(size_t capacity) : capacity_(capacity), buckets_(capacity + 1, kNoSlot) {}

  // It keys the fingerprints, and is set before any request is served.
  void set_journal_identity(uint64_t identity) { journal_identity_ = identity; }

  // The journal stores it, so it must never change.
  absl::uint128 FingerprintOf(std::string_view store, const Operation& op) const;

  // `request` is the fingerprint of the other two arguments.
  std::optional<journal::Answer> Find(absl::uint128 request, std::string_view store,
                                      const Operation& op) const;

  // Forgets the oldest answer if there are too many. `segment` is 0 if it is in none.
  void Remember(const journal::Answer& answer, uint64_t segment);
  // The answer has been copied to `segment`.
  void Move(const journal::Answer& answer, uint64_t segment);

  uint64_t JournalBytes() const { return journalled_ * journal::kAnswerBytes; }
  uint64_t OldestSegment() const;

  // Looks through a bounded number of answers, going on from where the last call ended.
  std::vector<journal::Answer> SomeAnswersIn(uint64_t segment);

 private:
  static constexpr uint32_t kNoSlot = UINT32_MAX;

  struct Slot {
    journal::Answer ToAnswer() const { return {request, kind, format_1, number, sequence}; }

    absl::uint128 request;
    int64_t number;
    uint64_t sequence;
    uint64_t segment;
    uint32_t next;  // This is the next older slot in the same bucket.
    journal::Answer::Kind kind;
    bool format_1;
  };

  size_t BucketOf(absl::uint128 request) const {
    return absl::Uint128Low64(request) % (capacity_ + 1);
  }
  std::optional<journal::Answer> FindLocked(absl::uint128 request, bool format_1) const
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Count(const Slot& slot, int change) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const size_t capacity_;
  uint64_t journal_identity_ = 0;
  std::atomic<int64_t> journalled_ = 0;

  mutable Mutex mutex_;
  ChunkedVector<Slot> slots_ ABSL_GUARDED_BY(mutex_);
  std::vector<uint32_t> buckets_ ABSL_GUARDED_BY(mutex_);
  uint64_t remembered_ ABSL_GUARDED_BY(mutex_) = 0;  // It counts those that are forgotten too.
  int64_t of_format_1_ ABSL_GUARDED_BY(mutex_) = 0;
  std::map<uint64_t, int64_t> count_by_segment_ ABSL_GUARDED_BY(mutex_);
  size_t cursor_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace weir
