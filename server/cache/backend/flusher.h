#pragma once

#include <list>
#include <optional>
#include <string>
#include <vector>

#include "server/cache/shard/shard_set.h"

namespace weir {

struct FlushRequest {
  std::vector<std::string> keys;  // Empty for every key.
  WritebackReason reason = WritebackReason::kFlush;
  Time deadline = kNoDeadline;
  Callback<absl::Status> done;
};

// Keeps the Flush calls on one store until the writes before each are stored, and their marks are
// durable. It has the Writer do the storing.
//
// Runs on the control executor.
class Flusher {
 public:
  static constexpr size_t kMaxWaiting = 100'000;

  // Writes that were dirty by then are due.
  struct Barrier {
    Time time;
    WritebackReason reason;
  };

  Flusher(Context& context, const ShardSet& shards, StoreState& state);

  // Answers FAILED_PRECONDITION if records are rejected or the claim is lost, and UNAVAILABLE if
  // the store has failed for `limits.write_wait`.
  void Add(FlushRequest request);
  // Answers those that can be. To be called whenever that may have changed.
  void Review();

  // Fails the flushes that cover the value, in the end, even if a newer write replaces it first.
  void NoteRejection(const DirtyValue& value, std::string_view reason);

  // The value has failed for a cause of its own, since `since`. The flushes that have waited for it
  // for `limits.write_wait` give up.
  void NoteFailure(const DirtyValue& value, Time since, std::string_view reason);

  // Whether a flush may be waiting for a record that has failed.
  bool awaits_failed() const { return barrier_ || awaits_failed_key_; }

  // Of the latest flush of every key that is waiting.
  std::optional<Barrier> barrier() const { return barrier_; }

 private:
  struct Waiter {
    FlushRequest request;  // Its keys are taken out as they are settled.
    bool all = false;
    Time started;
    absl::Status rejection;
    absl::Status failure;

    bool Covers(const DirtyValue& value) const;
  };

  bool TryToAnswer(Waiter& waiter);
  bool SettleKeys(Waiter& waiter);
  absl::Status RejectionOf(std::string_view key, std::string_view reason) const;
  absl::Status WhyGiveUp(const Waiter& waiter) const;

  Context& context_;
  const ShardSet& shards_;
  StoreState& state_;
  std::list<Waiter> waiters_;
  std::optional<Barrier> barrier_;
  bool awaits_failed_key_ = false;
};

}  // namespace weir
