#include "server/partitions/gather.h"

#include "base/status.h"

namespace weir {

void Gather::Report(size_t partition, const absl::Status& status) {
  absl::Status outcome;
  {
    const MutexLock lock(mutex_);
    if (!status.ok()) failures_[partition] = status;
    if (--left_ > 0) return;
    outcome = Outcome();
  }
  done_(outcome);
}

// The numbers come first, since a long message is cut off.
absl::Status Gather::Outcome() const {
  if (failures_.empty()) return absl::OkStatus();
  const absl::Status& first = failures_.begin()->second;
  if (failures_.size() == 1) return first;
  std::string numbers;
  std::string reasons;
  for (const auto& [partition, failure] : failures_) {
    numbers += fmt::format("{}{}", numbers.empty() ? "" : ", ", partition);
    reasons += fmt::format("; {}", MessageOf(failure));
  }
  return {first.code(), fmt::format("partitions {} failed{}", numbers, reasons)};
}

}  // namespace weir
