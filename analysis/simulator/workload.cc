#include "analysis/simulator/workload.h"

#include <algorithm>

#include "absl/container/flat_hash_map.h"
#include "base/checksum.h"
#include "base/status.h"
#include "base/units.h"

namespace weir {
namespace {

constexpr size_t kBatchEvents = 8192;
constexpr uint32_t kMaxKeys = uint32_t{1} << 31;
constexpr uint64_t kMaxTotal = uint64_t{1} << 62;  // Of bytes, requests or nanoseconds.

// Numbers keys and tracks their sizes. A key is known by its 64-bit hash alone, so among a billion
// keys there is a 3% chance that two are taken for one.
class KeyTable {
 public:
  explicit KeyTable(bool fixed_sizes) : fixed_sizes_(fixed_sizes) {}

  Event Add(const TraceRequest& request, WorkloadSummary& summary) {
    const auto [found, is_new] =
        keys_.try_emplace(Checksum(request.key), Key{.number = summary.keys});
    Key& key = found->second;
    if (is_new) {
      ++summary.keys;
      summary.key_bytes += request.key.size();
    }
    if (is_new || (request.sized && !fixed_sizes_)) key.size = std::max<uint64_t>(request.size, 1);
    if (key.size > key.largest)
      summary.footprint += key.size - std::exchange(key.largest, key.size);
    const bool write = request.op == TraceOp::kWrite;
    ++summary.requests;
    summary.writes += write ? 1 : 0;
    summary.span = request.time;
    return {.time = request.time.value_or(Duration()),
            .size = key.size,
            .key = key.number,
            .write = write};
  }

 private:
  struct Key {
    uint32_t number = 0;
    uint64_t size = 0;
    uint64_t largest = 0;
  };

  const bool fixed_sizes_;
  absl::flat_hash_map<uint64_t, Key> keys_;
};

}  // namespace

absl::StatusOr<Workload> Workload::Load(TraceReader& reader, const WorkloadOptions& options,
                                        const ReportProgress& progress) {
  Workload workload;
  WorkloadSummary& summary = workload.summary_;
  KeyTable keys(options.fixed_sizes);
  std::vector<Event> batch;
  TraceRequest request;
  do {
    batch.clear();
    while (batch.size() < kBatchEvents && summary.requests < options.limit) {
      WEIR_ASSIGN_OR_RETURN(const bool more, reader.Next(request));
      if (!more) break;
      batch.push_back(keys.Add(request, summary));
    }
    if (summary.keys > kMaxKeys || summary.footprint > kMaxTotal) {
      return InvalidArgument("the trace has more than {} keys or {}; use --limit",
                             FormatCount(kMaxKeys), FormatBytes(kMaxTotal));
    }
    WEIR_RETURN_IF_ERROR(workload.spool_.Append(batch));
    const ReadPosition position = reader.Position();
    progress(position.total > 0 ? position.done : summary.requests, position.total);
  } while (batch.size() == kBatchEvents);
  WEIR_RETURN_IF_ERROR(workload.Repeat(options.loops));
  return workload;
}

absl::Status Workload::Repeat(uint64_t loops) {
  loops_ = loops;
  loop_span_ = summary_.span.value_or(Duration());
  if (loops > 1 && std::max<uint64_t>(summary_.requests, loop_span_.count()) > kMaxTotal / loops) {
    return InvalidArgument("--loops {} makes the trace too long", loops);
  }
  summary_.requests *= loops;
  summary_.writes *= loops;
  if (summary_.span) *summary_.span *= static_cast<int64_t>(loops);
  return absl::OkStatus();
}

absl::Status Workload::Replay(const std::function<void(std::span<const Event>)>& take) const {
  std::vector<Event> events;
  for (uint64_t loop = 0; loop < loops_; ++loop) {
    for (size_t batch = 0; batch < spool_.batches(); ++batch) {
      WEIR_RETURN_IF_ERROR(spool_.Read(batch, events));
      for (Event& event : events) event.time += loop_span_ * static_cast<int64_t>(loop);
      take(events);
    }
  }
  return absl::OkStatus();
}

}  // namespace weir
