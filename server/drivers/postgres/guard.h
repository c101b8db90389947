#pragma once

#include "server/drivers/postgres/claim_table.h"
#include "server/drivers/postgres/table.h"

namespace weir::postgres {

// Lets the rest of the transaction past any guard of the table.
Statement PassGuard(const TableName& table);

absl::StatusOr<Store::Guard> FindGuard(Session& session, const Table& table,
                                       const ClaimTable& claims);

}  // namespace weir::postgres
