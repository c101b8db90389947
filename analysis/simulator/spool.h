#pragma once

#include <cstdio>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "analysis/simulator/event.h"

namespace weir {

// Batches of events, kept compactly so that even a pipe can be replayed many times. Past a few
// megabytes they go to a nameless file in $TMPDIR. Reads may run concurrently.
class Spool {
 public:
  absl::Status Append(std::span<const Event> batch);

  size_t batches() const { return extents_.size(); }
  absl::Status Read(size_t batch, std::vector<Event>& events) const;

 private:
  struct Extent {
    uint64_t offset = 0;  // In memory_ followed by file_.
    size_t bytes = 0;
  };
  struct CloseFile {
    void operator()(std::FILE* file) const { std::fclose(file); }
  };

  absl::Status AppendToFile(std::string_view bytes);

  std::vector<Extent> extents_;
  std::string memory_;
  std::unique_ptr<std::FILE, CloseFile> file_;
};

}  // namespace weir
