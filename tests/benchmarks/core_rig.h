#pragma once

#include <atomic>
#include <deque>
#include <map>
#include <mutex>
#include <span>
#include <string>

#include "base/clock.h"
#include "base/posix_file_system.h"
#include "server/cache/cache.h"
#include "tests/support/recorded_log.h"

namespace weir::test {

// The processor time that this thread has had. Unlike a clock, it does not count other processes.
Duration ThreadTime();

// A serial executor with no thread of its own: whoever has nothing else to do runs its tasks.
class HelpedExecutor final : public Executor {
 public:
  void Post(Callback<> task) override;
  void PostAfter(Duration delay, Callback<> task) override;
  // Runs one task, unless there is none or another thread is running one.
  bool Help();

 private:
  std::mutex running_;
  std::mutex mutex_;
  std::deque<Callback<>> tasks_;
  std::multimap<Time, Callback<>> timers_;
};

inline constexpr size_t kKeysPerCall = 128;

// One operation on the key with this number.
struct Step {
  uint32_t key : 31;
  uint32_t write : 1;
};

// The cache with no gRPC before it, and behind it a store that has every key and answers at once.
// Keys have 16 bytes and values 100. All work is done by the threads that call Run().
class Rig {
 public:
  // The journal goes under $TMPDIR.
  explicit Rig(CacheOptions options);
  ~Rig();

  // In batches, a few of them in flight. Thread-safe. Aborts at a wrong answer.
  void Run(std::span<const Step> steps, size_t keys_per_call = kKeysPerCall, bool atomic = false);
  void Flush();
  // Later writes expire then.
  void SetExpiry(Expiry expiry) { expiry_ = expiry; }
  void RunUntilEmpty();
  Stats stats();

  // From now on, there may be one thread, whose calls and tasks are timed.
  void TimeSteps() { longest_step_ = Duration::zero(); }
  Duration longest_step() const { return *longest_step_; }

 private:
  template <typename Work>
  auto Timed(Work work);
  void HelpUntil(const std::atomic<bool>& done);

  const std::string data_dir_;
  SystemClock clock_;
  PosixFileSystem files_;
  RecordedLog log_;
  std::unique_ptr<Store> store_;
  std::optional<Cache> cache_;
  HelpedExecutor control_;  // After the cache, so that their tasks go first.
  HelpedExecutor disk_;
  HelpedExecutor chores_;
  std::optional<Duration> longest_step_;
  Expiry expiry_ = kNoExpiry;
};

}  // namespace weir::test
