#pragma once

#include <map>
#include <random>

#include "absl/functional/function_ref.h"
#include "base/clock.h"
#include "base/executor.h"

namespace weir::test {

// The same numbers from a seed with any standard library, which its distributions don't promise.
class Random {
 public:
  explicit Random(uint64_t seed) : engine_(seed) {}

  uint64_t Next() { return engine_(); }
  uint64_t Below(uint64_t limit) { return engine_() % limit; }
  uint64_t Between(uint64_t least, uint64_t most) { return least + Below(most - least + 1); }
  bool Percent(uint64_t chance) { return Below(100) < chance; }
  Duration Delay(Duration most) { return Duration(Below(most.count() + 1)); }
  template <typename T>
  T OneOf(std::initializer_list<T> choices) {
    return choices.begin()[Below(choices.size())];
  }

 private:
  std::mt19937_64 engine_;
};

// Virtual time on one thread: it passes only as events are run.
class EventLoop final : public Clock {
 public:
  Time Now() const override { return now_; }
  WallTime WallNow() const override { return WallTime(now_.time_since_epoch() + wall_offset_); }
  void JumpWallClock(Duration by) { wall_offset_ += by; }

  void Schedule(const void* owner, Time time, Callback<> task);
  void Cancel(const void* owner);

  // False if there is no event by `limit`.
  bool RunOne(Time limit = kNoDeadline);
  void RunFor(Duration duration);
  // False if it does not come true within `limit`.
  bool RunUntil(absl::FunctionRef<bool()> condition, Duration limit = std::chrono::minutes(1));

 private:
  struct Event {
    const void* owner;
    Callback<> task;
  };

  Time now_{std::chrono::hours(1)};
  Duration wall_offset_ = std::chrono::hours(24 * 365 * 50);
  std::multimap<Time, Event> events_;
};

// An executor on an EventLoop. Each task starts after a delay drawn from a seed, and unless it is
// serial, may so overtake others.
class FakeExecutor final : public Executor {
 public:
  FakeExecutor(EventLoop& loop, uint64_t seed, Duration max_delay, bool serial = true)
      : loop_(loop), random_(seed), max_delay_(max_delay), serial_(serial) {}
  ~FakeExecutor() override { Clear(); }

  void Post(Callback<> task) override;
  void PostAfter(Duration delay, Callback<> task) override;

  // Destroys the tasks that have not run, as the end of a process would.
  void Clear();
  // While paused, posted tasks wait: a disk that hangs.
  void Pause() { paused_ = true; }
  void Resume();

 private:
  EventLoop& loop_;
  Random random_;
  const Duration max_delay_;
  const bool serial_;
  Time last_posted_;
  bool paused_ = false;
  std::vector<Callback<>> held_;
};

}  // namespace weir::test
