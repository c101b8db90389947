#pragma once

#include <algorithm>
#include <atomic>
#include <deque>
#include <functional>
#include <optional>
#include <vector>

#include "base/executor.h"
#include "base/mutex.h"

namespace weir {

// How the request path asks a part on the control executor to look for work. Many Raise() calls
// before the handler has started run it once.
class Signal {
 public:
  explicit Signal(Executor& executor) : executor_(executor) {}

  // Once, before any Raise().
  void Connect(Callback<> handler) { handler_ = std::move(handler); }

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

// A bounded queue that raises a signal. Thread-safe.
template <typename Work>
class Inbox {
 public:
  static constexpr size_t kCapacity = 100'000;

  explicit Inbox(Signal& signal) : signal_(signal) {}

  // False if it is full.
  [[nodiscard]] bool Push(Work work) {
    const MutexLock lock(mutex_);
    if (queue_.size() == kCapacity) return false;
    queue_.push_back(std::move(work));
    signal_.Raise();
    return true;
  }

  std::optional<Work> Pop() {
    const MutexLock lock(mutex_);
    if (queue_.empty()) return std::nullopt;
    std::optional<Work> work = std::move(queue_.front());
    queue_.pop_front();
    return work;
  }

  template <typename Predicate>
  std::vector<Work> PopIf(Predicate picks) {
    std::vector<Work> picked;
    const MutexLock lock(mutex_);
    const auto first = std::stable_partition(queue_.begin(), queue_.end(), std::not_fn(picks));
    std::move(first, queue_.end(), std::back_inserter(picked));
    queue_.erase(first, queue_.end());
    return picked;
  }

  bool empty() const {
    const MutexLock lock(mutex_);
    return queue_.empty();
  }

 private:
  Signal& signal_;
  mutable Mutex mutex_;
  std::deque<Work> queue_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace weir
