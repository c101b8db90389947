#pragma once

#include "server/cache/shard/shard_set.h"

namespace weir {

// Keeps the journal small. It retires the oldest segments as soon as nothing in them is needed.
// When there is too much garbage, it brings that about by copying what is needed forward, from
// memory.
//
// Runs on the control executor.
class Compactor {
 public:
  // `on_loss` is called each time that the journal is found to have lost files.
  Compactor(Context& context, const ShardSet& shards, Callback<> on_loss);

  // Once recovery has restored every record: until then nobody knows what is needed.
  void Start();

 private:
  void Tick();
  void Step();
  void CopyWrites(uint64_t segment, uint64_t step_bytes);
  void CopyAnswers(uint64_t segment);
  Callback<absl::Status> ThenStep();

  Context& context_;
  const ShardSet& shards_;
  Callback<> on_loss_;
  uint64_t lost_through_ = 0;
  uint64_t least_size_ = 0;  // Of the journal, since it came to need compacting.
  bool started_ = false;
  bool busy_ = false;
  bool failing_ = false;
};

}  // namespace weir
