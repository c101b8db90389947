#pragma once

#include "server/keyspace/operations.h"

// What the operations compute in a row store.

namespace weir {

// Checks the changes of an UpdateRow, or the names in a GetRow. An error names the column.
absl::Status CheckChanges(const Operation& op, const RowSchema& schema);

// Gives a row as a client gets it: the changes that set those of its columns that are not NULL.
// Unless `wanted` is empty, it has only those that this list names.
Item NamedRow(const Item& row, const RowSchema& schema, std::string_view wanted = "");

// Does the work of Decide(), once the operation's condition holds.
Decision DecideOnRow(const Operation& op, Facts facts, const RowSchema& schema);

}  // namespace weir
