#include "base/key_value.h"

#include <atomic>

namespace weir {

uint64_t NewStream() {
  static std::atomic<uint64_t> next = 1;
  return next.fetch_add(1, std::memory_order_relaxed);
}

}  // namespace weir
