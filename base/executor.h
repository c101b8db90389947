#pragma once

#include <utility>

#include "base/callback.h"
#include "base/time.h"

namespace weir {

// Runs tasks later, never inside the call that posts them. Thread-safe.
//
// A serial executor runs one task at a time, and those from Post() in the order of posting.
// Timers cannot be cancelled. A stopped executor destroys its tasks without running them, so an
// owner stops the executor before it destroys anything that tasks refer to.
class Executor {
 public:
  virtual ~Executor() = default;
  virtual void Post(Callback<> task) = 0;
  virtual void PostAfter(Duration delay, Callback<> task) = 0;
};

// A callback that may be called on any thread, and runs `callback` on `executor`.
template <typename Outcome, typename Function>
Callback<Outcome> On(Executor& executor, Function callback) {
  return [&executor, callback = std::move(callback)](Outcome outcome) mutable {
    executor.Post([callback = std::move(callback), outcome = std::move(outcome)]() mutable {
      callback(std::move(outcome));
    });
  };
}

}  // namespace weir
