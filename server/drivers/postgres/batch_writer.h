#pragma once

#include <vector>

#include "server/drivers/postgres/opening.h"

namespace weir::postgres {

// Changes nothing, but makes the commit wait for the standbys if nothing else would. A record that
// needed no change may owe that to an earlier commit which they have not confirmed.
inline constexpr std::string_view kAwaitStandbys = R"(
  SELECT pg_logical_emit_message(true, 'weir', ''::text)
  WHERE pg_current_xact_id_if_assigned() IS NULL)";

// The writes of one store, which are made one at a time, share this.
struct WriteState {
  const uint64_t turn;  // This names an advisory lock that no other store's writes take.
  std::atomic<uint64_t>& statements;  // This counts those that are made on the table.
  Time waits_from;                    // Until then, a write waits for no locked row.
};

// Makes one Store::Write(), in one transaction, within a call of `session`.
//
// The batch is one statement. If that fails, the transaction starts again, and each group of
// records that fails is split until those that cause it stand alone. Many groups share a round
// trip.
//
// The fence is passed after the rows are written, so the claim is locked only from then to the
// commit. A writer that is slow, or paused while it sends its values, cannot hold up a take-over.
Store::Written WriteBatch(Session& session, const Opened& opened, WriteState& state,
                          const std::vector<Item>& items, const Fence& fence);

}  // namespace weir::postgres
