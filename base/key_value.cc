#include "base/key_value.h"

#include <atomic>

namespace weir {

uint64_t NewStream() {
  static std::atomic<uint64_t> next = 1;
  return next.fetch_add(1, std::memory_order_relaxed);
}

absl::Status Caller::CheckOrder() const {
  if (order_lost == nullptr || !*order_lost) return absl::OkStatus();
  return absl::UnavailableError(
      "a member left a write of this Pipeline unanswered, and may still make it; open a new one");
}

}  // namespace weir
