#pragma once

#include <utility>

#include "base/callback.h"

namespace weir {

// Lets the handlers of an event loop ask for something once between them, such as a sync of the
// journal. It belongs to the thread that has made it, until it is destroyed.
class Round {
 public:
  // `post` must run a task on this thread, after the handlers that are ready now.
  explicit Round(Callback<Callback<>> post) : post_(std::move(post)) { current_ = this; }
  ~Round() { current_ = nullptr; }
  Round(const Round&) = delete;
  Round& operator=(const Round&) = delete;

  // Runs `task` when this thread's round ends, unless it already has one of `owner` to run then. A
  // thread that has no rounds runs it at once.
  template <typename Task>
  static void AtEnd(const void* owner, Task task) {
    Round* const round = current_;
    if (round == nullptr) return task();
    if (std::exchange(round->waiting_, owner) == owner) return;
    round->post_([round, task] {
      round->waiting_ = nullptr;
      task();
    });
  }

 private:
  static inline thread_local Round* current_ = nullptr;

  Callback<Callback<>> post_;
  const void* waiting_ = nullptr;
};

}  // namespace weir
