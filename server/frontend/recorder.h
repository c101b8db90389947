#pragma once

#include <atomic>
#include <memory>
#include <span>
#include <vector>

#include "base/key_value.h"
#include "base/mutex.h"
#include "client/recording.h"

namespace weir {

// Holds the accesses that one caller of Record has not taken yet. Thread-safe.
class Recording {
 public:
  // What does not fit is dropped, and counted: no request ever waits for the reader.
  static constexpr size_t kMaxBuffered = 65'536;

  explicit Recording(RecordOptions options);

  void Add(std::span<const Operation> operations, std::span<const Result> results);
  RecordedPart Take();
  bool Over() const { return Elapsed() >= options_.duration; }

 private:
  void Describe(const Operation& operation, const Result& result,
                std::vector<RecordedAccess>& accesses) const;
  Duration Elapsed() const { return SteadyNow() - start_; }

  const RecordOptions options_;
  const uint64_t salt_;
  const Time start_ = SteadyNow();
  Mutex mutex_;
  RecordedPart part_ ABSL_GUARDED_BY(mutex_);
};

// Shows what a KeyValue executes to the recordings in progress. Thread-safe.
class Recorder {
 public:
  static constexpr size_t kMaxRecordings = 4;

  explicit Recorder(KeyValue& cache) : cache_(cache) {}

  // Recording goes on until the result is destroyed.
  absl::StatusOr<std::shared_ptr<Recording>> Begin(RecordOptions options);

  // Calls KeyValue::Execute(). With no recording in progress it adds one relaxed load.
  void Execute(std::vector<Operation> operations, const CallOptions& options,
               Callback<Results> done) {
    if (recording_.load(std::memory_order_relaxed)) done = Tap(operations, std::move(done));
    cache_.Execute(std::move(operations), options, std::move(done));
  }

 private:
  Callback<Results> Tap(std::vector<Operation> operations, Callback<Results> done);
  std::vector<std::shared_ptr<Recording>> InProgress() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  KeyValue& cache_;
  std::atomic<bool> recording_ = false;  // The first request after the last one clears it.
  Mutex mutex_;
  std::vector<std::weak_ptr<Recording>> recordings_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace weir
