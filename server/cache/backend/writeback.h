#pragma once

#include <span>

#include "base/backoff.h"
#include "server/claims/claim_keeper.h"
#include "server/cache/backend/flusher.h"
#include "server/cache/backend/write_batch.h"

namespace weir {

// Makes all writes to one store, one batch at a time. So no key has two writes in flight, and the
// claim's epoch never changes under one. A writeback that fails is tried again without end,
// by turns with the other entries that are due.
//
// Runs on the control executor.
class Writer {
 public:
  Writer(Context& context, const ShardSet& shards, StoreState& state, Store& store,
         ClaimKeeper& claim, Flusher& flusher);

  // Begins to look after flushes and waiting writes.
  void Start() { Tick(); }
  // Begins to write, once the claim is taken.
  void Enable() { enabled_ = true; }
  // No write is in flight, and no direct one is waiting.
  bool Idle() const { return !busy_ && state_.direct_writes.empty(); }

 private:
  struct Attempt {
    WriteBatch batch;
    bool is_retry = false;
    Time first_sent;
    int failed_calls = 0;  // This is as in Retry.
  };

  void Tick();
  void ExpireDirectWrites();
  void Pump();
  void RenewClaim();
  bool SendNext();
  Attempt TakeRetry();
  void Sync(Attempt attempt);
  void Send(Attempt attempt);
  void Finish(const Attempt& attempt, const Store::Written& written, uint64_t sequence);
  void Requeue(const Attempt& attempt, std::span<const absl::Status> outcomes, bool whole_call);
  void NameFailed(const Attempt& attempt, std::span<const absl::Status> outcomes);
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
  BatchLimit limit_;
  RetryQueue retries_;
  Backoff backoff_;
  // Entries that have not failed go first after a retry, once and for as long as that took.
  bool last_was_retry_ = false;
  Time retries_yield_until_ = Time::min();
  bool enabled_ = false;
  bool busy_ = false;
  bool backing_off_ = false;
  Time next_rejection_log_ = Time::min();
  Time next_failure_log_ = Time::min();
};

}  // namespace weir
