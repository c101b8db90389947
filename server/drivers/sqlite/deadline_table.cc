#include "server/drivers/sqlite/deadline_table.h"

#include <array>

#include "absl/strings/match.h"
#include "base/status.h"

namespace weir::sqlite {
namespace {

// The default of the column `format` is the format of the table and its triggers.
constexpr int64_t kDeadlineFormat = 1;

// Of the table and its three triggers, this counts those that exist and those that are in place.
constexpr int64_t kDeadlineParts = 4;
constexpr const char* kCountDeadlineParts = R"(
  SELECT count(*), sum(type = 'table' OR tbl_name = 'kv' COLLATE NOCASE) FROM sqlite_schema
  WHERE name IN ('weir_deadlines', 'weir_deadlines_insert', 'weir_deadlines_update',
                 'weir_deadlines_delete'))";

// The last one removes the deadlines of rows that went while there were no triggers.
constexpr std::array kCreateDeadlineParts = {
    R"(CREATE TABLE IF NOT EXISTS weir_deadlines(
  key BLOB PRIMARY KEY,
  expires INTEGER NOT NULL,
  format INTEGER NOT NULL DEFAULT 1) WITHOUT ROWID)",
    "CREATE INDEX IF NOT EXISTS weir_deadlines_expires ON weir_deadlines(expires)",
    "DROP TRIGGER IF EXISTS weir_deadlines_insert",
    "DROP TRIGGER IF EXISTS weir_deadlines_update",
    "DROP TRIGGER IF EXISTS weir_deadlines_delete",
    R"(CREATE TRIGGER weir_deadlines_insert AFTER INSERT ON kv BEGIN
  DELETE FROM weir_deadlines WHERE key = CAST(new.key AS BLOB);
END)",
    R"(CREATE TRIGGER weir_deadlines_update AFTER UPDATE OF key, value ON kv BEGIN
  DELETE FROM weir_deadlines WHERE key = CAST(old.key AS BLOB);
  DELETE FROM weir_deadlines WHERE new.key IS NOT old.key AND key = CAST(new.key AS BLOB);
END)",
    R"(CREATE TRIGGER weir_deadlines_delete AFTER DELETE ON kv BEGIN
  DELETE FROM weir_deadlines WHERE key = CAST(old.key AS BLOB);
END)",
    "DELETE FROM weir_deadlines WHERE key NOT IN "
    "(SELECT CAST(key AS BLOB) FROM kv WHERE key IS NOT NULL)"};

}  // namespace

bool IsDefaultTable(const TableSettings& settings) {
  return absl::EqualsIgnoreCase(settings.table.name, "kv") && settings.columns.empty() &&
         settings.KeyParts() == 1 && absl::EqualsIgnoreCase(settings.key_columns.front(), "key") &&
         absl::EqualsIgnoreCase(settings.value_column, "value");
}

absl::StatusOr<bool> HasDeadlineTable(Database& database) {
  return database.Exists("SELECT 1 FROM sqlite_schema WHERE name = 'weir_deadlines'");
}

absl::Status CheckDeadlineTable(Database& database, const TableSettings& settings) {
  WEIR_ASSIGN_OR_RETURN(const bool exists, HasDeadlineTable(database));
  if (!exists) return absl::OkStatus();
  int64_t format = 0;
  WEIR_RETURN_IF_ERROR(database.Query(
      "SELECT dflt_value FROM pragma_table_info('weir_deadlines') WHERE name = 'format'", {},
      [&](const Row& row) { format = row.Integer(0); }));
  if (format != kDeadlineFormat) {
    return FailedPrecondition("table {} has format {}, and this version of Weir knows only {}",
                              kDeadlineTable, format, kDeadlineFormat);
  }
  if (settings.expires_column.empty()) return absl::OkStatus();
  WEIR_ASSIGN_OR_RETURN(const bool used, database.Exists("SELECT 1 FROM weir_deadlines LIMIT 1"));
  if (!used) return absl::OkStatus();
  return FailedPrecondition(
      "table {0} has deadlines that `expires_column` would hide; copy them to that column, and "
      "then run: DELETE FROM {0}",
      kDeadlineTable);
}

absl::Status PrepareDeadlineTable(Database& database, bool needed) {
  bool create = false;
  WEIR_RETURN_IF_ERROR(database.Query(kCountDeadlineParts, {}, [&](const Row& row) {
    create = (needed || row.Integer(0) > 0) && row.Integer(1) != kDeadlineParts;
  }));
  if (!create) return absl::OkStatus();
  for (const char* statement : kCreateDeadlineParts) WEIR_RETURN_IF_ERROR(database.Run(statement));
  return absl::OkStatus();
}

absl::Status AddDeadline(Database& database, const Item& item) {
  return database.Run("REPLACE INTO weir_deadlines(key, expires) VALUES (?1, ?2)",
                      {Blob{item.key()}, item.expiry().time_since_epoch().count()});
}

}  // namespace weir::sqlite
