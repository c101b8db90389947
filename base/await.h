#pragma once

#include <future>
#include <utility>

#include "base/callback.h"

namespace weir {

// Blocks until an asynchronous call has finished. For commands and tests, never for the core:
//
//   auto status = Await<absl::Status>([&](auto done) { cache.Start(std::move(done)); });
template <typename Outcome, typename Call>
Outcome Await(Call&& call) {
  std::promise<Outcome> promise;
  std::future<Outcome> future = promise.get_future();
  std::forward<Call>(call)(
      Callback<Outcome>([promise = std::move(promise)](Outcome outcome) mutable {
        promise.set_value(std::move(outcome));
      }));
  return future.get();
}

}  // namespace weir
