#pragma once

#include <map>

#include "absl/status/status.h"
#include "base/callback.h"
#include "base/mutex.h"

namespace weir {

// Collects the outcomes of a request that several members have a part in. Thread-safe.
class Gather {
 public:
  // `done` gets OK, or the error of the lowest partition that failed, with the numbers of all such.
  Gather(size_t parts, Callback<absl::Status> done) : left_(parts), done_(std::move(done)) {}

  // Call it once for each part.
  void Report(size_t partition, const absl::Status& status);

 private:
  absl::Status Outcome() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Mutex mutex_;
  size_t left_ ABSL_GUARDED_BY(mutex_);
  std::map<size_t, absl::Status> failures_ ABSL_GUARDED_BY(mutex_);
  Callback<absl::Status> done_;
};

}  // namespace weir
