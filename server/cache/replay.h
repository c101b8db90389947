#pragma once

#include <deque>

#include "server/cache/shard/shard_set.h"

namespace weir {

// Puts what recovery has found back into the cache. Entries are evicted and stored as ever, so the
// journal may hold more than the memory does.
//
// Runs on the control executor. If the cache is closed meanwhile it stops, without calling back.
class Replay {
 public:
  // Every store that `recovery` has writes for must be configured, and its Writer started.
  Replay(Context& context, const ShardSet& shards, journal::Recovery& recovery);

  void Run(Callback<absl::Status> done);
  uint64_t restored() const { return restored_; }

 private:
  void ReadMore(Callback<absl::Status> done);
  void Expect(const journal::RecoveredWrite& write) const;
  bool Restore(journal::RecoveredWrite& write);
  void RestoreAnswers();

  Context& context_;
  const ShardSet& shards_;
  journal::Recovery& recovery_;
  std::deque<journal::RecoveredWrite> unrestored_;
  uint64_t restored_ = 0;
};

}  // namespace weir
