#pragma once

#include <deque>
#include <vector>

#include "server/drivers/postgres/opening.h"

namespace weir::postgres {

// Changes nothing, but makes the commit wait for the standbys if nothing else would. A record that
// needed no change may owe that to an earlier commit which they have not confirmed.
inline constexpr std::string_view kAwaitStandbys = R"(
  SELECT pg_logical_emit_message(true, 'weir', ''::text)
  WHERE pg_current_xact_id_if_assigned() IS NULL)";

// Makes one Store::Write(), in one transaction, within a call of `session`.
//
// The batch is one statement. If that fails, the transaction starts again, and each group of
// records that fails is split until those that cause it stand alone. Many groups share a round
// trip.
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
  bool met_obstacle() const { return met_obstacle_; }
  // Made on the table so far.
  uint64_t statements() const { return statements_; }

 private:
  using Group = std::vector<size_t>;  // Indexes of `items_`, in the order of their keys.

  void Begin();
  void WaitForLocks(Duration patience);
  absl::Status PassFence(const Fence& fence);
  absl::Status WriteWhole();
  absl::Status Isolate();
  absl::Status TryRound();
  absl::Status SetAsideLocked();
  Statement StatementFor(const Group& group);
  void NoteWritten(const Group& group, const Result& result);
  void NoteFailed(const Group& group, const absl::Status& error);

  Session& session_;
  const Opened& opened_;
  const Parameter turn_;
  const std::vector<Item>& items_;
  std::deque<Group> pending_;  // These have no outcome yet.
  std::vector<absl::Status> outcomes_;
  bool met_obstacle_ = false;
  uint64_t statements_ = 0;
};

}  // namespace weir::postgres
