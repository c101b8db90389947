#pragma once

#include <cstdio>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "analysis/simulator/model.h"
#include "analysis/trace/ttl_change.h"

namespace weir {

// Keeps batches of events compactly, so that even a pipe can be replayed many times. Past a few
// megabytes they go to a nameless file in $TMPDIR. Reads may run concurrently.
class Spool {
 public:
  // `ttls` has one for each event, or is empty.
  absl::Status Append(std::span<const TraceEvent> batch, std::span<const TtlChange> ttls);

  size_t batches() const { return extents_.size(); }
  absl::Status Read(size_t batch, std::vector<TraceEvent>& events,
                    std::vector<TtlChange>& ttls) const;

 private:
  struct Extent {
    uint64_t offset = 0;  // It counts through memory_ and then file_.
    size_t bytes = 0;
    size_t event_bytes = 0;  // The TTLs follow these.
  };

  absl::Status AppendToFile(std::string_view bytes);

  std::vector<Extent> extents_;
  std::string memory_;
  std::unique_ptr<std::FILE, int (*)(std::FILE*)> file_{nullptr, std::fclose};
};

}  // namespace weir
