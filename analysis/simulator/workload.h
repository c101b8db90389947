#pragma once

#include <functional>
#include <span>
#include <vector>

#include "absl/status/statusor.h"
#include "analysis/simulator/event.h"
#include "analysis/simulator/spool.h"
#include "analysis/trace/trace_reader.h"

namespace weir {

// Called now and then, from any thread. A `total` of 0 means unknown.
using ReportProgress = std::function<void(uint64_t done, uint64_t total)>;

struct WorkloadOptions {
  uint64_t limit = UINT64_MAX;  // Requests to take from the trace.
  uint64_t loops = 1;           // Passes over those requests.
  bool fixed_sizes = false;     // A key keeps its first size.
  uint64_t item_size = 0;       // If not 0, requests are cut into pages of this size.
  bool all_reads = false;       // Writes count as reads.
  bool with_places = false;     // For a study of blocks.
};

// Where a key lies among its neighbours, by the number that ends it. A key without one has none.
struct KeyPlace {
  static constexpr uint64_t kNoNumber = UINT64_MAX;

  uint64_t prefix_hash = 0;
  uint64_t number = kNoNumber;
};

struct WorkloadSummary {
  // Over all loops.
  uint64_t requests = 0;
  uint64_t writes = 0;
  std::optional<Duration> span;  // Empty if the trace has no times.

  uint32_t keys = 0;
  uint64_t footprint = 0;  // The sum of every key's largest size.
  uint64_t key_bytes = 0;  // The sum of every key's length.
};

// A trace that has been read once and can be replayed by many threads at a time. Its memory grows
// with the number of keys while it is loaded, and never with the number of requests.
class Workload {
 public:
  static absl::StatusOr<Workload> Load(TraceReader& reader, const WorkloadOptions& options,
                                       const ReportProgress& progress);

  const WorkloadSummary& summary() const { return summary_; }
  // By key. Empty unless the options asked for them.
  std::span<const KeyPlace> places() const { return places_; }

  // Gives all events in order, a batch at a time. Each loop starts at the time the last one ended.
  absl::Status Replay(const std::function<void(std::span<const Event>)>& take) const;

 private:
  Workload() = default;
  absl::Status Repeat(uint64_t loops);

  Spool spool_;
  WorkloadSummary summary_;
  std::vector<KeyPlace> places_;
  uint64_t loops_ = 1;
  Duration loop_span_{};
};

}  // namespace weir
