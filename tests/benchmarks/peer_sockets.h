#pragma once

#include <poll.h>

#include <algorithm>
#include <vector>

#include "base/time.h"

namespace weir::bench {

// Waits until any of the sockets is ready, but no longer than `until`.
inline void AwaitSockets(std::vector<pollfd>& sockets, Time until) {
  const Duration left = std::max(until - std::chrono::steady_clock::now(), Duration::zero());
  const timespec wait = {left.count() / 1'000'000'000, left.count() % 1'000'000'000};
  ::ppoll(sockets.data(), sockets.size(), &wait, nullptr);
}

}  // namespace weir::bench
