#include "server/cache/compactor.h"

#include <algorithm>

#include "base/status.h"

namespace weir {
namespace {

constexpr Duration kTick = std::chrono::milliseconds(100);
// Writes wait behind the copies of one step, so steps are small unless the journal outgrows them.
// Then each is a quarter of a segment, though no more is ever copied under one lock than this.
constexpr uint64_t kSmallStepBytes = uint64_t{256} << 10;
constexpr uint64_t kSegmentsBehind = 2;
constexpr uint64_t kStepsPerSegment = 4;
constexpr size_t kMaxCopiesAtOnce = 4096;

}  // namespace

Compactor::Compactor(Context& context, const ShardSet& shards, Callback<> on_loss)
    : context_(context), shards_(shards), on_loss_(std::move(on_loss)) {
  context.wake_compactor.Connect([this] {
    if (!failing_) Step();
  });
}

void Compactor::Start() {
  started_ = true;
  Tick();
}

void Compactor::Tick() {
  if (context_.phase == Phase::kClosed) return;
  context_.runtime.control.PostAfter(kTick, [this] { Tick(); });
  Step();
}

void Compactor::Step() {
  if (!started_ || busy_ || context_.phase == Phase::kClosed) return;
  journal::Journal& journal = context_.journal;
  // First, so that every record in a segment before the newest has reached its entry.
  const journal::JournalStatus status = journal.status();
  if (std::exchange(lost_through_, status.lost_through) != status.lost_through) on_loss_();
  const bool has_forgotten = journal.rejections().HasForgotten();
  if (status.oldest_segment == status.newest_segment && !has_forgotten) return;
  const uint64_t needed = std::min(
      {status.newest_segment, shards_.OldestSegment(), context_.request_ids.OldestSegment()});
  if (needed > status.oldest_segment || has_forgotten) {
    // One at a time, since removing a file holds up the disk's thread.
    return journal.Retire(std::min(needed - 1, status.oldest_segment), ThenStep());
  }
  const uint64_t above = journal.CompactAbove(context_.LiveJournalBytes());
  least_size_ = std::min(status.size, std::max(above, least_size_));
  const bool lost = status.oldest_segment <= lost_through_;
  if (!status.failure.ok() || (status.size <= above && !lost)) return;
  const bool behind = lost || context_.stalled_keys > 0 ||
                      status.size > least_size_ + kSegmentsBehind * journal.segment_size();
  const uint64_t large_step = journal.segment_size() / kStepsPerSegment;
  CopyWrites(status.oldest_segment, behind ? large_step : std::min(large_step, kSmallStepBytes));
  CopyAnswers(status.oldest_segment);
  journal.Sync(ThenStep());
}

// A key with a pending write is passed over: that write moves it. So a key's records always lie in
// the order of their numbers, and retiring a segment never uncovers an older one.
void Compactor::CopyWrites(uint64_t segment, uint64_t step_bytes) {
  const uint64_t share = step_bytes / shards_.size();
  for (size_t i = 0; i < shards_.size(); ++i) {
    const Shard::Locked shard = shards_.Lock(i);
    size_t copies = 0;
    uint64_t bytes = 0;
    shard.dirty().ForEachIn(segment, [&](const Key& key, const DirtyValue& value) {
      if (shard.sequencer().HasPendingWrite(key)) return true;
      bytes += value.item.AllocatedBytes();
      const absl::Status status =
          context_.journal.Copy({.store = context_.stores[key.store].options.name,
                                 .item = value.item,
                                 .dirty_since = context_.ToWallTime(value.since)},
                                value.sequence, [this, i, value](const journal::Commit& commit) {
                                  if (commit.status.ok())
                                    shards_.Lock(i).dirty().Moved(value, commit.segment);
                                });
      return status.ok() && ++copies < kMaxCopiesAtOnce && bytes < share;
    });
  }
}

void Compactor::CopyAnswers(uint64_t segment) {
  RequestIds& ids = context_.request_ids;
  for (const journal::Answer& answer : ids.SomeAnswersIn(segment)) {
    const absl::Status status =
        context_.journal.Copy({.answer = answer}, answer.sequence,
                              [&ids, sequence = answer.sequence](const journal::Commit& commit) {
                                if (commit.status.ok()) ids.Move(sequence, commit.segment);
                              });
    if (!status.ok()) return;
  }
}

// After an error, the next tick tries again.
Callback<absl::Status> Compactor::ThenStep() {
  busy_ = true;
  return On<absl::Status>(context_.runtime.control, [this](const absl::Status& status) {
    busy_ = false;
    if (!std::exchange(failing_, !status.ok()) && failing_) {
      context_.runtime.log.Warning(
          fmt::format("cannot compact the journal: {}", MessageOf(status)));
    }
    if (context_.stalled_keys > 0) context_.wake_shards.Raise();
    if (status.ok()) Step();
  });
}

}  // namespace weir
