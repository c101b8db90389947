#pragma once

#include <atomic>

#include "base/executor.h"

namespace weir {

// Asks a part on an executor to look for work. Many calls of Raise() before the handler has started
// run it once.
class Wakeup {
 public:
  Wakeup(Executor& executor, Callback<> handler)
      : executor_(executor), handler_(std::move(handler)) {}

  // Thread-safe, and may be called under a lock.
  void Raise() {
    if (raised_ || raised_.exchange(true)) return;
    executor_.Post([this] {
      raised_ = false;
      handler_();
    });
  }

 private:
  Executor& executor_;
  Callback<> handler_;
  std::atomic<bool> raised_ = false;
};

}  // namespace weir
