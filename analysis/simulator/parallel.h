#pragma once

#include <algorithm>
#include <atomic>
#include <functional>
#include <future>
#include <vector>

#include "absl/status/status.h"
#include "analysis/simulator/workload.h"
#include "base/cores.h"

namespace weir {

// Calls `job` with each number below `count`, on as many threads as there are cores.
// `progress`, which may be null, hears of each job that has finished.
inline absl::Status RunInParallel(size_t count, const ReportProgress& progress,
                                  const std::function<absl::Status(size_t)>& job) {
  std::atomic<size_t> next = 0;
  std::atomic<size_t> done = 0;
  const auto work = [&] {
    absl::Status status;
    for (size_t i = next++; i < count && status.ok(); i = next++) {
      status = job(i);
      if (progress) progress(++done, count);
    }
    return status;
  };
  std::vector<std::future<absl::Status>> helpers;
  while (helpers.size() + 1 < std::min<size_t>(count, UsableCores())) {
    helpers.push_back(std::async(std::launch::async, work));
  }
  absl::Status status = work();
  for (std::future<absl::Status>& helper : helpers) status.Update(helper.get());
  return status;
}

}  // namespace weir
