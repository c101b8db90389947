#pragma once

#include <list>
#include <string>
#include <vector>

#include "cli/bench/latencies.h"
#include "cli/bench/options.h"
#include "cli/bench/target.h"
#include "cli/bench/workload.h"
#include "cli/common/json.h"

namespace weir::bench {

// How often something went wrong.
struct Faults {
  void Add(std::string description) {
    if (count++ == 0) first = std::move(description);
  }

  uint64_t count = 0;
  std::string first;
};

struct Report {
  double PerSecond(uint64_t count) const;
  cli::Json ToJson() const;

  Duration taken{};
  Duration client_cpu{};
  // Of the requests that succeeded.
  uint64_t requests = 0;
  uint64_t reads = 0;
  uint64_t writes = 0;
  Latencies latencies;       // Of all but the next.
  Latencies miss_latencies;  // Of the requests for absent keys.

  uint64_t unsent = 0;  // Requests that were due at a fixed rate, but had not been sent by the end.
  Faults failed;        // Requests that were answered with UNAVAILABLE.
  Faults wrong_values;
};

// Sends requests to a target, times them, and checks what they read. A read must give a value of
// its key, and not one that had been overwritten before the read was sent. All runs on the caller's
// thread.
class Load {
 public:
  // It fails if a request is unanswered for `timeout`.
  Load(const Options& options, Duration timeout, Target& target);

  // Writes or reads every key, as Options::prepare says. Fails if any request does.
  absl::Status Prepare();
  // Its wrong values include those of Prepare().
  absl::StatusOr<Report> Measure();

 private:
  struct Subject {
    uint64_t key;
    uint64_t floor;  // For a read: the key's entry in `floors_` when it was sent.
  };
  // Requests are numbered from 1 in the order of sending, and write their number as the version.
  struct Pending : Request {
    void Resize(size_t count) {
      steps.resize(count);
      subjects.resize(count);
    }

    std::list<Pending>::iterator place;
    bool absent = false;            // It reads keys that nobody has written.
    std::vector<Subject> subjects;  // Otherwise, one for each step.
    uint64_t number = 0;
    uint64_t oldest_unanswered = 0;  // When it was sent.
    Time due;
    Time sent;
  };
  struct Pass;

  absl::Status Run(Pass& pass);
  Time SendDue(Pass& pass);
  Pending& NewRequest();
  void AddSteps(Pending& request);
  void AddPreparingSteps(Pending& request, uint64_t first, size_t count);
  void SetStep(Pending& request, size_t i, uint64_t key, bool write);
  void Receive(Pass& pass, Pending& request, const Answer& answer);
  void CheckStep(const Pending& request, size_t i, std::optional<std::string_view> value);
  const char* FaultOf(const Pending& request, size_t i, std::optional<std::string_view> value);

  const Options options_;
  const Duration timeout_;
  Target& target_;
  Dataset dataset_;
  const Zipf popularity_;
  const uint64_t run_;  // Random. Added to versions and absent keys, to tell them from other runs'.
  Dice dice_{run_};
  uint64_t last_number_ = 0;
  // By key: the versions below this have been overwritten. Empty if the load only reads.
  std::vector<uint64_t> floors_;
  std::list<Pending> unanswered_;  // Oldest first.
  std::list<Pending> spare_;       // Each stays with one connection, so that all get their share.
  Faults wrong_values_;
};

}  // namespace weir::bench
