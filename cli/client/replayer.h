#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "analysis/trace/trace_reader.h"
#include "base/mutex.h"
#include "cli/bench/load.h"
#include "cli/client/session.h"

namespace weir::cli {

// This is a trace as requests to a daemon. It takes 8 bytes for each, besides the keys.
struct ReplayPlan {
  struct Step {
    uint32_t key;        // This is an index into `keys`.
    uint32_t size : 31;  // The value to write has so many bytes.
    uint32_t write : 1;
  };

  std::vector<std::string> keys;
  std::vector<Step> creation;  // These write each key, with its first size.
  std::vector<Step> steps;
};

struct PlanOptions {
  std::string prefix;
  uint64_t limit = 0;                  // This bounds the number of requests.
  std::optional<uint64_t> value_size;  // It replaces the trace's sizes.
  uint64_t item_size = 0;              // If not 0, requests are cut into pages of this size.
};

// If all the trace's keys are numbers they are padded to one length, so that values of one size
// make items of one size. Pages' numbers are not, since a padded number belongs to no block. A key
// too long for the daemon is replaced by its hash.
absl::StatusOr<ReplayPlan> PlanReplay(TraceReader& trace, const PlanOptions& options);

// Sends a plan's steps on one stream, and checks that each read gives the last value written before
// it. No two writes have the same value, in this run or another, if there are bytes enough to
// differ.
class Replayer {
 public:
  Replayer(Session& session, std::span<const std::string> keys);

  // Blocks until every step has been answered, or one has failed. A wrong value is no failure.
  absl::Status Run(std::span<const ReplayPlan::Step> steps, int in_flight, std::string label);

  bench::Faults wrong_values();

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
  bench::Faults wrong_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace weir::cli
