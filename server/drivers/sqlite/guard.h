#pragma once

#include "server/drivers/sqlite/claim_table.h"

namespace weir::sqlite {

absl::StatusOr<Store::Guard> FindGuard(Database& database, const sql::Shape& shape,
                                       const TableSettings& settings, const ClaimTable& claims);

// Says whether the table has any guard, which a write must then be let past.
absl::StatusOr<bool> HasAnyGuard(Database& database, const std::string& table);

}  // namespace weir::sqlite
