#pragma once

#include "server/drivers/sqlite/table.h"

namespace weir::sqlite {

// Does the work of Store::List(). It needs a transaction.
absl::StatusOr<Store::ListPage> ListPage(Database& database, const Table& table,
                                         const Store::ListQuery& query);

}  // namespace weir::sqlite
