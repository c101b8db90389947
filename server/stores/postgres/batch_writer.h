#pragma once

#include <vector>

#include "server/stores/postgres/opening.h"

namespace weir::postgres {

// Makes one Store::Write(), in one transaction, within a call of `session`.
//
// The fence is passed after the rows are written, so the claim is locked only from then to the
// commit. A writer that is slow, or paused while it sends its values, cannot hold up a take-over.
class BatchWriter {
 public:
  // `turn` names an advisory lock that is the same for all of one store's writes, and no other's.
  BatchWriter(Session& session, const Opened& opened, uint64_t turn,
              const std::vector<Item>& items);

  // Only a `patient` write waits for locked rows.
  Store::Written Write(const Fence& fence, bool patient);
  bool left_records_stuck() const { return stuck_ > 0; }
  // Made on the table so far.
  uint64_t statements() const { return statements_; }

 private:
  void Begin(const char* set_patience);
  absl::Status Commit(const Fence& fence);
  absl::Status WriteRange(size_t first, size_t count);
  absl::Status Repeat(size_t index);
  absl::Status TryRange(size_t first, size_t count);
  absl::Status Isolate(size_t first, size_t count);

  Session& session_;
  const Opened& opened_;
  const Parameter turn_;
  std::vector<size_t> positions_;  // Of each of `items_` among those given.
  std::vector<Item> items_;
  std::vector<absl::Status> outcomes_;  // In the order given.
  size_t stuck_ = 0;
  uint64_t statements_ = 0;
};

}  // namespace weir::postgres
