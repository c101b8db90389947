#pragma once

#include "absl/functional/function_ref.h"
#include "server/drivers/postgres/settings.h"
#include "server/drivers/postgres/table.h"

namespace weir::postgres {

// Does `work` within the session's transaction, and queues the undoing of it.
absl::Status Rehearse(Session& session, absl::FunctionRef<absl::Status()> work);

// Fails, saying why, if no record could be stored although the role may run the statement: for want
// of a standby or a policy, or because a trigger or a default fails. It needs a transaction, and
// changes nothing.
absl::Status ProveWrites(Session& session, const PostgresSettings& settings,
                         const Description& found, const Table& table);

}  // namespace weir::postgres
