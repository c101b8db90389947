#include "server/cache/write_batch.h"

#include <algorithm>

namespace weir {
namespace {

// A batch ends with the item that passes this.
constexpr int64_t kMaxBatchBytes = int64_t{4} << 20;

}  // namespace

BatchCollector::BatchCollector(Context& context, const ShardSet& shards, StoreState& state,
                               size_t max_items)
    : context_(context),
      shards_(shards),
      state_(state),
      most_items_(max_items),
      max_items_(max_items),
      max_bytes_(kMaxBatchBytes) {}

WriteBatch BatchCollector::Collect(std::optional<Time> aged_by,
                                   std::optional<Flusher::Barrier> flush) {
  bytes_ = 0;
  wanted_bytes_ = max_bytes_;
  while (!Full()) {
    std::optional<DirectWrite> write = state_.direct_writes.Pop();
    if (!write) break;
    Add({.value = {.item = std::move(write->item)}});
  }
  if (!context_.budget.HasDirty(state_.id)) return std::exchange(batch_, {});

  // They take turns, so that neither a stream of evictions nor a large flush starves the other.
  queued_first_ = !queued_first_;
  if (queued_first_) TakeQueued();
  if (flush) TakeOldest(flush->time, flush->reason);
  if (aged_by) TakeOldest(*aged_by, WritebackReason::kAge);
  if (!queued_first_) TakeQueued();

  // A journal that has failed may be full, and is no place to leave data in any case.
  const bool failed = !context_.journal.status().failure.ok();
  TakeExcess(failed ? kMaxBatchBytes : context_.ExcessJournalBytes(), WritebackReason::kJournal);
  TakeExcess(context_.budget.ExcessDirty(), WritebackReason::kDirtyLimit);
  return std::exchange(batch_, {});
}

// Else a batch that the store cannot finish within its timeout would be tried for ever.
void BatchCollector::Adapt(const WriteBatch& batch, Duration took) {
  if (took > state_.options.timeout / 2) {
    int64_t bytes = 0;
    for (const Outgoing& outgoing : batch) bytes += DirtyBytesOf(outgoing.value.item);
    max_items_ = std::max<size_t>(1, batch.size() / 2);
    max_bytes_ = bytes / 2;
  } else if (took < state_.options.timeout / 4) {
    max_items_ = std::min(2 * max_items_, most_items_);
    max_bytes_ = std::min(2 * max_bytes_, kMaxBatchBytes);
  }
}

void BatchCollector::Add(Outgoing outgoing) {
  bytes_ += DirtyBytesOf(outgoing.value.item);
  batch_.push_back(std::move(outgoing));
}

void BatchCollector::TakeQueued() {
  TakeFromShards(
      [this](DirtyEntries& dirty, DirtyEntries::Taker take) { dirty.TakeQueued(state_.id, take); });
}

void BatchCollector::TakeOldest(Time dirty_by, WritebackReason reason) {
  TakeFromShards([&](DirtyEntries& dirty, DirtyEntries::Taker take) {
    dirty.TakeOldest(state_.id, dirty_by, reason, take);
  });
}

// What the batch already has counts towards `bytes`.
void BatchCollector::TakeExcess(int64_t bytes, WritebackReason reason) {
  wanted_bytes_ = std::min(bytes, max_bytes_);
  TakeOldest(kNoDeadline, reason);
}

// A fair share from each shard in turn, until the batch is full or none has more.
void BatchCollector::TakeFromShards(Source source) {
  const size_t share = max_items_ / shards_.size() + 1;
  for (size_t exhausted = 0; exhausted < shards_.size() && !Full();) {
    size_t taken = 0;
    next_shard_ = (next_shard_ + 1) % shards_.size();
    source(shards_.Lock(next_shard_).dirty(), [&](DirtyValue value, WritebackReason reason) {
      Add({.value = std::move(value), .reason = reason});
      return ++taken < share && !Full();
    });
    exhausted = taken < share ? exhausted + 1 : 0;
  }
}

}  // namespace weir
