#pragma once

#include <deque>

#include "absl/container/flat_hash_map.h"
#include "base/mutex.h"
#include "server/frontend/frontend.h"
#include "server/redis/program.h"

namespace weir::redis {

// Keeps strings by name, and forgets the oldest when they have too many bytes. Thread-safe.
class RecentStrings {
 public:
  explicit RecentStrings(size_t max_bytes) : max_bytes_(max_bytes) {}

  void Add(const std::string& name, std::string_view text);
  // Gives null if there is none.
  std::shared_ptr<const std::string> Find(const std::string& name) const;
  void Clear();

 private:
  const size_t max_bytes_;
  mutable Mutex mutex_;
  absl::flat_hash_map<std::string, std::shared_ptr<const std::string>> by_name_
      ABSL_GUARDED_BY(mutex_);
  std::deque<std::string> names_ ABSL_GUARDED_BY(mutex_);  // The oldest is first.
  size_t bytes_ ABSL_GUARDED_BY(mutex_) = 0;
};

// Holds what all connections share.
struct Shared {
  const RedisOptions& options() const { return frontend.options.redis; }

  Frontend& frontend;
  const CommandInterpreter& interpreter;
  const std::string version;
  // A client that lacks a script sends it again, when it gets NOSCRIPT.
  RecentStrings scripts{size_t{32} << 20};
  // Clients take a cursor for a number, so each stands for one of the cache's own.
  RecentStrings cursors{size_t{16} << 20};
  // A number from before a restart should mean nothing. It must also fit in a double.
  std::atomic<uint64_t> next_cursor;
  std::atomic<uint64_t> next_connection = 1;
  std::atomic<size_t> connections = 0;
  const Time started = SteadyNow();
};

}  // namespace weir::redis
