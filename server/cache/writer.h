#pragma once

#include "server/cache/backoff.h"
#include "server/cache/claim_keeper.h"
#include "server/cache/flusher.h"
#include "server/cache/write_batch.h"

namespace weir {

// Makes all writes to one store, one batch at a time. So no key has two writes in flight, and the
// claim's epoch never changes under one. A writeback that fails is tried again without end.
//
// Runs on the control executor.
class Writer {
 public:
  Writer(Context& context, const ShardSet& shards, StoreState& state, Store& store,
         ClaimKeeper& claim, Flusher& flusher);

  // Once the claim is taken.
  void Start();
  // No write is in flight, and no direct one is waiting.
  bool Idle() const { return !busy_ && state_.direct_writes.empty(); }

 private:
  void Tick();
  void ExpireDirectWrites();
  void Pump();
  void Sync(WriteBatch batch);
  void Send(WriteBatch batch);
  void Finish(const WriteBatch& batch, const Store::Written& written, uint64_t sequence);
  void Report(const absl::Status& status);
  void Settle(const Outgoing& outgoing, const absl::Status& outcome);
  absl::Status ExplainDirect(const absl::Status& outcome) const;
  void FileRejected(const DirtyValue& value, std::string reason);
  void Rest(bool back_off);

  Context& context_;
  const ShardSet& shards_;
  StoreState& state_;
  Store& store_;
  ClaimKeeper& claim_;
  Flusher& flusher_;
  BatchCollector collector_;
  Backoff backoff_;
  bool started_ = false;
  bool busy_ = false;
  bool backing_off_ = false;
  Time next_rejection_log_ = Time::min();
};

}  // namespace weir
