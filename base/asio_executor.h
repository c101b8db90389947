#pragma once

#include <memory>
#include <string>

#include "base/executor.h"

namespace weir {

// The real Executor: a fixed number of threads. With one thread it is serial.
class AsioExecutor final : public Executor {
 public:
  // `name` shows in debuggers and `top -H`; its first 15 characters are used.
  AsioExecutor(const std::string& name, int threads);
  ~AsioExecutor() override;

  void Post(Callback<> task) override;
  void PostAfter(Duration delay, Callback<> task) override;

  // Waits for the tasks that are running. No other will run. Not to be called from a task.
  void Stop();

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace weir
