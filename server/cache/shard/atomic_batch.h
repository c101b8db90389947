#pragma once

#include <memory>
#include <span>
#include <vector>

#include "server/cache/shard/shard_set.h"

namespace weir {

// Runs a call's operations as one: all of them take effect, at one instant and in one commit group,
// or none does.
//
// An attempt takes the locks of all the keys' shards, in the order of their indexes, and gathers a
// Pin for each key. If no key has to wait, it decides and appends every operation before it lets go
// of any lock. Otherwise it changes nothing, and is made again once all that wait are ready. The
// pins meanwhile keep the values that were found, and the batch's place in its stream. They hold up
// no other stream, so two batches never wait for each other.
class AtomicBatch : public std::enable_shared_from_this<AtomicBatch> {
 public:
  // `stores` is by operation.
  AtomicBatch(const Runtime& runtime, ShardSet& shards, journal::Journal& journal, Call& call,
              std::span<const StoreId> stores);

  // The call must be alive throughout.
  void Attempt();

 private:
  struct Step {
    size_t pin = 0;
    std::optional<Shard::Repeat> repeat;
    Decision decision;
    uint64_t sequence = 0;
  };

  // These need all the locks. Each gives true once the call has its results.
  bool Run();
  bool Commit();
  bool AnswerRepeat();
  bool GiveResults(uint64_t group);
  bool Cancel(size_t index, Result result, uint64_t group = 0);

  absl::Status RunProgram();
  size_t FindRepeats();
  size_t Gather(bool repeat);
  uint64_t NewestGroup() const;
  Shard& ShardOf(const Pin& pin) { return all_.shard(all_.placement().ShardOf(pin.task.key)); }

  const Runtime& runtime_;
  ShardSet& all_;
  journal::Journal& journal_;
  Call& call_;
  std::vector<Shard*> shards_;  // These are in the order in which they are locked.
  std::vector<Pin> pins_;
  std::vector<Step> steps_;    // These are by operation.
  uint64_t group_ = 0;         // The journal had this group open once all locks were taken.
  std::optional<Expiry> now_;  // No key expires in the middle of an attempt.
};

}  // namespace weir
