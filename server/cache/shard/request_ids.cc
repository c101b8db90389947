#include "server/cache/shard/request_ids.h"

#include "base/checksum.h"
#include "base/coding.h"
#include "base/keyed_hash.h"
#include "base/status.h"
#include "base/text.h"
#include "server/cache/memory/dirty_index.h"
#include "server/keyspace/rules.h"

namespace weir {
namespace {

static_assert(journal::kAnswerBytes <= Limits::kJournalBytesPerRequestId);

using AnswerKind = journal::Answer::Kind;

AnswerKind KindOfAnswer(const Operation& op, bool applied) {
  if (op.kind == Operation::Kind::kIncrement) return AnswerKind::kIncremented;
  if (op.kind == Operation::Kind::kUpdateRow) {
    return applied ? AnswerKind::kRowApplied : AnswerKind::kRowNotApplied;
  }
  return applied ? AnswerKind::kPutApplied : AnswerKind::kPutNotApplied;
}

}  // namespace

journal::Answer ToAnswer(const Operation& op, const Result& result, absl::uint128 request) {
  return {.request = request, .kind = KindOfAnswer(op, result.applied), .number = result.number};
}

Result ToResult(const Operation& repeat, const journal::Answer& answer) {
  const bool applied =
      answer.kind == AnswerKind::kPutApplied || answer.kind == AnswerKind::kRowApplied;
  if (KindOfAnswer(repeat, applied) == answer.kind)
    return {.applied = applied, .number = answer.number};
  return {.status = InvalidArgument("request_id {} was used for another kind of write to this key",
                                    Quote(repeat.request_id))};
}

absl::uint128 RequestIds::FingerprintOf(std::string_view store, const Operation& op) const {
  std::string names;
  names.reserve(3 + store.size() + op.key.size() + op.request_id.size());
  PutBytes<uint8_t>(names, store);
  PutBytes<uint16_t>(names, op.key);
  return Digest(names.append(op.request_id), journal_identity_);
}

std::optional<journal::Answer> RequestIds::Find(absl::uint128 request, std::string_view store,
                                                const Operation& op) const {
  const MutexLock lock(mutex_);
  const std::optional<journal::Answer> found = FindLocked(request, /*format_1=*/false);
  if (found || of_format_1_ == 0) return found;
  return FindLocked(Fingerprint(op.request_id, Checksum(op.key, Checksum(store))),
                    /*format_1=*/true);
}

std::optional<journal::Answer> RequestIds::FindLocked(absl::uint128 request, bool format_1) const {
  for (uint32_t at = buckets_[BucketOf(request)]; at != kNoSlot; at = slots_[at].next) {
    const Slot& slot = slots_[at];
    if (slot.request == request && slot.format_1 == format_1) return slot.ToAnswer();
  }
  return std::nullopt;
}

void RequestIds::Remember(const journal::Answer& answer, uint64_t segment) {
  if (capacity_ == 0) return;
  const MutexLock lock(mutex_);
  const auto at = static_cast<uint32_t>(remembered_ % capacity_);
  Slot& slot = slots_.Reach(at);
  if (remembered_++ >= capacity_) {
    uint32_t* link = &buckets_[BucketOf(slot.request)];
    while (*link != at) link = &slots_[*link].next;
    *link = slot.next;
    Count(slot, -1);
  }
  slot = {.request = answer.request,
          .number = answer.number,
          .sequence = answer.sequence,
          .segment = segment,
          .next = std::exchange(buckets_[BucketOf(answer.request)], at),
          .kind = answer.kind,
          .format_1 = answer.format_1};
  Count(slot, 1);
}

void RequestIds::Move(const journal::Answer& answer, uint64_t segment) {
  const MutexLock lock(mutex_);
  for (uint32_t at = buckets_[BucketOf(answer.request)]; at != kNoSlot; at = slots_[at].next) {
    Slot& slot = slots_[at];
    if (slot.sequence != answer.sequence) continue;
    Count(slot, -1);
    slot.segment = segment;
    return Count(slot, 1);
  }
}

uint64_t RequestIds::OldestSegment() const {
  const MutexLock lock(mutex_);
  return count_by_segment_.empty() ? kNoSegmentNeeded : count_by_segment_.begin()->first;
}

std::vector<journal::Answer> RequestIds::SomeAnswersIn(uint64_t segment) {
  constexpr size_t kVisitsAtOnce = 4096;
  std::vector<journal::Answer> answers;
  const MutexLock lock(mutex_);
  if (!count_by_segment_.contains(segment)) return answers;
  const size_t end = std::min(slots_.size(), cursor_ + kVisitsAtOnce);
  for (; cursor_ < end; ++cursor_) {
    if (slots_[cursor_].segment == segment) answers.push_back(slots_[cursor_].ToAnswer());
  }
  if (cursor_ == slots_.size()) cursor_ = 0;
  return answers;
}

void RequestIds::Count(const Slot& slot, int change) {
  if (slot.format_1) of_format_1_ += change;
  if (slot.segment == 0) return;
  journalled_ += change;
  if ((count_by_segment_[slot.segment] += change) == 0) count_by_segment_.erase(slot.segment);
}

}  // namespace weir
