#pragma once

#include <algorithm>
#include <vector>

#include "absl/functional/function_ref.h"
#include "base/item.h"
#include "policies/eviction_policy.h"

namespace weir {

// Finds a shard's entries that have expired. For each run of slots it keeps a time before which
// none of them expires, which takes half a byte a slot, and nothing until some key has a deadline.
// A deadline that moves later, or goes with its entry, is put right when its old time comes. Not
// thread-safe.
class ExpiryIndex {
 public:
  void Note(Handle handle, Expiry expiry) {
    if (handle / kRun >= runs_.size()) runs_.resize(handle / kRun + 1, kNoExpiry);
    runs_[handle / kRun] = std::min(runs_[handle / kRun], expiry);
    earliest_ = std::min(earliest_, expiry);
  }

  // Does a bounded part of a pass over the slots that may have expired, and says whether there is
  // more. `visit` gives the time at which it wants to see that slot again, and adds no entry.
  bool Step(Expiry now, absl::FunctionRef<Expiry(Handle)> visit) {
    if (next_ == 0 && now < earliest_) return false;
    if (next_ == 0) earliest_ = kNoExpiry;
    const size_t end = std::min(runs_.size(), next_ + kRunsPassedAtOnce);
    for (size_t visited = 0; next_ < end && visited < kRunsVisitedAtOnce; ++next_) {
      Expiry& run = runs_[next_];
      if (run <= now) {
        ++visited;
        run = kNoExpiry;
        for (size_t i = 0; i < kRun; ++i) run = std::min(run, visit(next_ * kRun + i));
      }
      earliest_ = std::min(earliest_, run);
    }
    if (next_ < runs_.size()) return true;
    next_ = 0;
    if (earliest_ == kNoExpiry) runs_ = std::vector<Expiry>();
    return false;
  }

  size_t memory() const { return runs_.size() * sizeof(Expiry); }

 private:
  static constexpr size_t kRun = 16;
  static constexpr size_t kRunsPassedAtOnce = 16'384;
  static constexpr size_t kRunsVisitedAtOnce = 16;

  std::vector<Expiry> runs_;
  Expiry earliest_ = kNoExpiry;  // No run is earlier, unless the present pass has yet to reach it.
  size_t next_ = 0;
};

}  // namespace weir
