#pragma once

#include <memory>
#include <utility>

#include "absl/status/status.h"
#include "base/callback.h"
#include "base/mutex.h"

namespace weir {

// Starts `count` asynchronous calls, as `start(index, callback)`, and when all have finished gives
// `done` the first error, or OK. The callbacks may be called on any threads.
template <typename Start>
void Join(size_t count, Start start, Callback<absl::Status> done) {
  struct State {
    Mutex mutex;
    size_t left = 0;
    absl::Status status;
    Callback<absl::Status> done;
  };
  if (count == 0) return done(absl::OkStatus());
  const auto state = std::make_shared<State>();
  state->left = count;
  state->done = std::move(done);
  for (size_t index = 0; index < count; ++index) {
    start(index, Callback<absl::Status>([state](const absl::Status& status) {
            {
              const MutexLock lock(state->mutex);
              state->status.Update(status);
              if (--state->left > 0) return;
            }
            state->done(state->status);
          }));
  }
}

}  // namespace weir
