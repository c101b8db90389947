#pragma once

#include <span>
#include <string>
#include <vector>

#include "base/mutex.h"
#include "cli/client/replay_plan.h"
#include "cli/client/session.h"

namespace weir::cli {

// Sends a plan's steps on one stream, and checks that each read gives the last value written before
// it. No two writes have the same value, in this run or another, if there are bytes enough to
// differ.
class Replayer {
 public:
  Replayer(Session& session, std::span<const std::string> keys);

  // Blocks until every step has been answered, or one has failed. A wrong value is no failure.
  absl::Status Run(std::span<const ReplayPlan::Step> steps, int in_flight, std::string label);

  struct WrongValues {
    uint64_t count = 0;
    std::string first;  // This describes the first one.
  };
  WrongValues wrong_values();

 private:
  // Stands for a value.
  struct Version {
    uint64_t seed = 0;
    uint32_t size = 0;

    std::string Value() const;
  };
  struct Pass;

  void Continue(Pass& pass, int answered);
  void Send(Pass& pass) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Check(Pass& pass, size_t index, Version expected, const Results& results);

  Session& session_;
  const std::span<const std::string> keys_;
  const uint64_t stream_ = NewStream();
  Mutex mutex_;  // It guards a Pass too.
  uint64_t next_seed_ ABSL_GUARDED_BY(mutex_);
  std::vector<Version> latest_ ABSL_GUARDED_BY(mutex_);  // Each key's last write is here.
  WrongValues wrong_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace weir::cli
