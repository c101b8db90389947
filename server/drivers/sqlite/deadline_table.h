#pragma once

#include <string_view>

#include "server/drivers/sql/table_settings.h"
#include "server/drivers/sqlite/database.h"

// The default table keeps its two columns, so its deadlines are in a table beside it, which the
// first of them creates. Triggers remove a key's deadline whenever anyone inserts, updates or
// deletes its row. So a value that another program wrote never inherits one.

namespace weir::sqlite {

// It has the columns `key`, which is always a BLOB, and `expires`, in milliseconds.
inline constexpr std::string_view kDeadlineTable = "weir_deadlines";

// Says whether the store is the column `value` of the table `kv`, by `key`.
bool IsDefaultTable(const TableSettings& settings);

absl::StatusOr<bool> HasDeadlineTable(Database& database);

// Fails if the table has a format that this code does not know, or has deadlines that an
// `expires_column` would hide.
absl::Status CheckDeadlineTable(Database& database, const TableSettings& settings);

// Creates the table if it is `needed`, and puts back any part that has been dropped. It needs a
// write transaction.
absl::Status PrepareDeadlineTable(Database& database, bool needed);

// The key's row must just have been written, in the same transaction.
absl::Status AddDeadline(Database& database, const Item& item);

}  // namespace weir::sqlite
