#pragma once

#include "server/drivers/sql/shape.h"
#include "server/keyspace/row.h"

namespace weir::sql {

// Says what one item asks of its table, whether that holds rows or single values.
struct RowWrite {
  enum class Action : uint8_t {
    kDelete,
    kReplace,  // Any row that is there is deleted, and then a new one inserted.
    kClear,    // It is an update that need not find its row.
    kUpdate,
    kUpsert,
  };

  RowWrite(Item item, const Shape& shape, const TableSettings& settings);

  bool inserts() const { return action == Action::kReplace || action == Action::kUpsert; }
  // Turns an update that has found no row into the insert of the whole row, or says why not.
  absl::Status AfterMissingRow(const Shape& shape, const TableSettings& settings);

  Item item;  // The cells point to its bytes.
  Action action = Action::kDelete;
  Row row;  // It marks the columns to be set, and whether the `expires_column` is one of them.
  Expiry expiry = kNoExpiry;
};

// Says why a write changed no row, though it could have.
absl::Status IgnoredWrite();

}  // namespace weir::sql
