#pragma once

#include <atomic>
#include <deque>

#include "server/store/health.h"
#include "server/store/tuning.h"

namespace weir {

// A cache, and each of its stores, goes through these in order, and may skip some.
enum class Phase : uint8_t { kStarting, kServing, kRefusingWrites, kClosed };

// How well a store takes its writebacks.
enum class StoreTrouble : uint8_t { kNone, kSomeRecordsFail, kFailing };

// What is known of one store while the cache runs. Its Backend writes this and the shards read it,
// so that they need not call each other. Thread-safe.
struct StoreState {
  StoreState(StoreId id, const StoreOptions& options, Duration write_wait, Log& log)
      : id(id),
        options(options),
        write_wait(write_wait),
        rules(options.Rules(id)),
        tuning(options),
        health(options.name, log) {}

  bool write_through() const { return options.mode == StoreMode::kWriteThrough; }
  bool has_sole_owner() const { return options.ownership != Ownership::kShared; }
  bool has_rows() const { return !options.columns.empty(); }
  bool closed() const { return phase == Phase::kClosed; }
  bool failing() const { return health.failing(StoreHealth::Call::kWrite); }
  StoreTrouble trouble() const {
    if (failing()) return StoreTrouble::kFailing;
    return has_failed_records ? StoreTrouble::kSomeRecordsFail : StoreTrouble::kNone;
  }

  bool Takes(bool write) const {
    const Phase now = phase;
    return (now == Phase::kServing || (now == Phase::kRefusingWrites && !write)) &&
           !health.claim_lost();
  }
  // Gives an item that the store has taken as a load would, or null if only a load can tell.
  Item AsLoaded(const Item& stored) const {
    if (!has_rows()) return stored;
    return weir::AsLoaded(stored, options.columns.names.size(), rules.schema->Rows()->owns_rows);
  }

  // Says why Takes() has been false.
  absl::Status Refusal() const;

  // When to give up waiting for the store since `since`. It recedes for as long as the store works.
  Time WaitLimit(Time since) const {
    return After(std::max(since, last_stored.load()), write_wait);
  }

  const StoreId id;
  const StoreOptions options;  // These are as at start-up.
  const std::string column_list = options.columns.List();
  const Duration write_wait;
  StoreRules rules;  // Its schema is set before the phase leaves kStarting.
  StoreTuning tuning;
  StoreHealth health;
  std::atomic<Phase> phase = Phase::kStarting;
  std::atomic<bool> has_failed_records = false;
  std::atomic<Time> last_stored{Time::min()};  // A write last had a definite outcome at this time.
};

using StoreStates = std::deque<StoreState>;  // By StoreId.

absl::Status StartingError();
absl::Status ShuttingDownError();

}  // namespace weir
