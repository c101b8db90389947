#pragma once

#include <optional>
#include <string>

#include "server/drivers/postgres/session.h"
#include "server/drivers/sql/shape.h"

namespace weir::postgres {

// This says how to compare keys by their bytes, so that an index serves.
enum class ByteOrder : uint8_t { kNone, kPlain, kCollateC, kPatternOperators };

// This is what the database's catalog says of a store's table.
struct Description {
  TableName name;  // It has its schema.
  sql::Shape shape;
  ByteOrder byte_order = ByteOrder::kNone;
  bool rounds_deadlines = false;  // The `expires_column` cannot hold every millisecond.
  // These tables share rows with it. Both lists go from the top down, through every level.
  std::vector<TableName> ancestors;
  std::vector<TableName> partitions;
};

// Spells the name for a statement.
std::string Quoted(const TableName& table);
// Spells the name for a message.
std::string Shown(const TableName& table);

// Adds the schema, by the search path if need be. Gives nothing if there is no such table.
absl::StatusOr<std::optional<TableName>> FindTable(Session& session, const TableName& table);

// Describes a table that FindTable() gave. Fails, saying why, unless it can hold each key once and
// tell all keys apart.
absl::StatusOr<Description> Describe(Session& session, const TableName& table,
                                     const TableSettings& settings);

absl::StatusOr<sql::Survey> Survey(Session& session, const TableName& table);

// Fails unless deadlines can be written to the `expires_column`, which the table must have. Adds a
// caveat if no index serves its sweep.
absl::Status PrepareToWriteDeadlines(Session& session, Description& table);

// Fails, naming the grant, if the role may not use a sequence that an insert would.
absl::Status CheckSequences(Session& session, const Description& table);

}  // namespace weir::postgres
