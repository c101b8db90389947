#pragma once

#include "server/drivers/postgres/table.h"
#include "server/drivers/sql/listing.h"

namespace weir::postgres {

// Fails with INVALID_ARGUMENT unless Examine() could have given the query's cursor.
absl::Status CheckCursor(const Table& table, const Store::ListQuery& query);

// Reads the next keys of a Store::List(), in one statement. The cursor must have been checked.
absl::StatusOr<sql::Examined> Examine(Session& session, const Table& table,
                                      const Store::ListQuery& query);

}  // namespace weir::postgres
