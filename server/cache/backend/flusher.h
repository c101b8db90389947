#pragma once

#include <list>
#include <map>

#include "server/cache/shard/shard_set.h"

namespace weir {

struct FlushRequest {
  std::vector<std::string> keys;  // It is empty for every key.
  WritebackReason reason = WritebackReason::kFlush;
  Time deadline = kNoDeadline;
  Callback<absl::Status> done;
};

// Keeps the Flush calls on one store until the writes before each are stored, and their marks are
// durable. The Writeback does the storing, and says what became of each value.
//
// Runs on the control executor.
class Flusher {
 public:
  static constexpr size_t kMaxWaiting = 100'000;

  // Writes that were dirty by this time are due.
  struct Barrier {
    Time time;
    WritebackReason reason;
  };

  Flusher(const Runtime& runtime, ShardSet& shards, journal::Journal& journal,
          const StoreState& state)
      : runtime_(runtime), shards_(shards), journal_(journal), state_(state) {}

  // Answers FAILED_PRECONDITION if records are rejected or the claim is lost, and UNAVAILABLE if
  // the store or a record has failed for `limits.write_wait`.
  void Add(FlushRequest request);

  // Fails the flushes that cover the value, in the end, even if a newer write replaces it first.
  void NoteRejection(const DirtyValue& value, std::string_view reason);
  // The value has failed for a cause of its own, since `since`. The flushes that have waited for it
  // for `limits.write_wait` give up.
  void NoteFailure(const DirtyValue& value, Time since, std::string_view reason);
  // These answer the flushes that the end of a writeback may have completed.
  void ReviewKey(std::string_view key);
  void ReviewWhole();
  // Answers those that have waited too long, or can no longer succeed.
  void Expire();

  // Whether a flush may be waiting for a record that has failed.
  bool awaits_failed() const { return !whole_.empty() || awaits_failed_key_; }
  // It belongs to the latest flush of every key that is waiting.
  std::optional<Barrier> barrier() const;

 private:
  struct Waiter {
    FlushRequest request;  // Its `done` is null once it has been answered.
    Time started;
    size_t keys_left = 0;
    absl::Status rejection;
    absl::Status failure;
  };
  using Line = std::list<std::shared_ptr<Waiter>>;  // These are in the order of their start.

  void ForEachCovering(const DirtyValue& value, absl::FunctionRef<void(Waiter&)> visit);
  void Complete(Waiter& waiter);
  absl::Status RejectionOf(std::string_view key, std::string_view reason) const;
  absl::Status WhyGiveUp(const Waiter& waiter, Time now) const;

  const Runtime runtime_;
  ShardSet& shards_;
  journal::Journal& journal_;
  const StoreState& state_;
  Line all_;    // It may still hold some that have been answered.
  Line whole_;  // These flush every key.
  std::map<std::string, Line, std::less<>> by_key_;
  size_t unanswered_ = 0;
  bool awaits_failed_key_ = false;
};

}  // namespace weir
