#pragma once

#include "server/drivers/sql/shape.h"
#include "server/drivers/sqlite/database.h"

namespace weir::sqlite {

// Writes the database's first page as it is, to prove that a write can be made.
absl::Status RewriteHeader(Database& database);

absl::Status CreateIfMissing(Database& database, const TableSettings& settings);

// Fails, saying why, unless the table can hold each key once and tell all keys apart.
absl::StatusOr<sql::Shape> Describe(Database& database, const TableSettings& settings);

absl::StatusOr<sql::Survey> Survey(Database& database, const std::string& table);

// Adds a caveat if no index serves the sweep of the `expires_column`, which `shape` must have.
absl::Status NoteMissingIndex(Database& database, sql::Shape& shape);

}  // namespace weir::sqlite
