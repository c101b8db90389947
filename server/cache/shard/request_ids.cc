#include "server/cache/shard/request_ids.h"

#include "base/checksum.h"
#include "server/cache/options.h"

namespace weir {

static_assert(journal::kAnswerBytes <= Limits::kJournalBytesPerRequestId);

absl::uint128 RequestIds::FingerprintOf(std::string_view store, std::string_view key,
                                        std::string_view id) {
  return Fingerprint(id, Checksum(key, Checksum(store)));
}

std::optional<journal::Answer> RequestIds::Find(absl::uint128 request) const {
  const MutexLock lock(mutex_);
  const auto found = sequences_.find(request);
  if (found == sequences_.end()) return std::nullopt;
  return by_sequence_.find(found->second)->second.answer;
}

void RequestIds::Remember(const journal::Answer& answer, uint64_t segment) {
  const MutexLock lock(mutex_);
  by_sequence_[answer.sequence] = {.answer = answer, .segment = segment};
  sequences_[answer.request] = answer.sequence;
  Count(segment, 1);
  if (by_sequence_.size() <= capacity_) return;

  const Remembered oldest = by_sequence_.begin()->second;
  by_sequence_.erase(by_sequence_.begin());
  Count(oldest.segment, -1);
  // After a restart with a higher limit, an id that was forgotten and used again is here twice.
  const auto found = sequences_.find(oldest.answer.request);
  if (found->second == oldest.answer.sequence) sequences_.erase(found);
}

uint64_t RequestIds::JournalBytes() const { return journalled_ * journal::kAnswerBytes; }

uint64_t RequestIds::OldestSegment() const {
  const MutexLock lock(mutex_);
  return count_by_segment_.empty() ? kNoSegmentNeeded : count_by_segment_.begin()->first;
}

std::vector<journal::Answer> RequestIds::SomeAnswersIn(uint64_t segment) {
  constexpr int kVisitsAtOnce = 16'384;
  std::vector<journal::Answer> answers;
  const MutexLock lock(mutex_);
  if (!count_by_segment_.contains(segment)) return answers;
  auto next = by_sequence_.lower_bound(cursor_);
  for (int visits = 0; next != by_sequence_.end() && visits < kVisitsAtOnce; ++next, ++visits) {
    if (next->second.segment == segment) answers.push_back(next->second.answer);
  }
  cursor_ = next == by_sequence_.end() ? 0 : next->first;
  return answers;
}

void RequestIds::Move(uint64_t sequence, uint64_t segment) {
  const MutexLock lock(mutex_);
  const auto found = by_sequence_.find(sequence);
  if (found == by_sequence_.end()) return;
  Count(std::exchange(found->second.segment, segment), -1);
  Count(segment, 1);
}

void RequestIds::Count(uint64_t segment, int change) {
  if (segment == 0) return;
  journalled_ += change;
  if ((count_by_segment_[segment] += change) == 0) count_by_segment_.erase(segment);
}

}  // namespace weir
