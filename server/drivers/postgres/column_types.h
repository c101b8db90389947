#pragma once

#include <string>

#include "server/drivers/postgres/session.h"
#include "server/drivers/sql/shape.h"

namespace weir::postgres {

// This is what the catalog says of a column's type, under any domains.
struct BaseType {
  std::string name;  // It is empty unless the type is built in.
  sql::ColumnType type;
  std::string cast;
  bool deterministic = true;  // Equal texts have equal bytes.
};

// In these, `table` is a quoted name.
absl::StatusOr<BaseType> ReadType(Session& session, const std::string& table,
                                  const std::string& column);
// Gives the text of the column's default, if that is a constant other than NULL. The column must
// have its type, and the session a transaction.
absl::StatusOr<std::optional<std::string>> ReadDefault(Session& session, const std::string& table,
                                                       const sql::Column& column);

// Keys and values travel as text or bytea.
inline Type WireType(const sql::Column& column) {
  return column.type.kind == sql::ColumnType::Kind::kBytes ? Type::kBytea : Type::kText;
}

// Gives the expression that reads the column of the row `t` in Weir's spelling.
std::string Reading(const sql::Column& column);

}  // namespace weir::postgres
