#include "server/drivers/sqlite/catalog.h"

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "base/status.h"
#include "server/drivers/sql/numeral.h"

namespace weir::sqlite {
namespace {

using Kind = sql::ColumnType::Kind;
using sql::QuoteIdentifier;

// Names are compared in lower case, as SQLite does. The last column says whether this is the
// rowid, which is unique without an index and fills itself.
constexpr const char* kListColumns = R"(
  SELECT lower(name), upper(type), "notnull", upper(dflt_value) <> 'NULL', hidden,
         pk AND NOT EXISTS (SELECT 1 FROM pragma_index_list(?1) WHERE origin = 'pk')
  FROM pragma_table_xinfo(?1))";

constexpr const char* kUniqueIndex = R"(
  SELECT 1 FROM pragma_index_list(?1) AS list, pragma_index_xinfo(list.name) AS part
  WHERE list."unique" AND NOT list.partial AND part.key GROUP BY list.name
  HAVING count(*) = 1 AND lower(part.name) = ?2 AND upper(part.coll) = 'BINARY')";

// Tells how many columns the narrowest unique key with the column ?2 has, or 0.
constexpr const char* kNarrowestKey = R"(
  SELECT min((SELECT count(*) FROM pragma_index_info(list.name)))
  FROM pragma_index_list(?1) AS list, pragma_index_info(list.name) AS part
  WHERE list."unique" AND lower(part.name) = ?2)";

constexpr const char* kIsStrict = "SELECT 1 FROM pragma_table_list(?1) WHERE strict";
constexpr const char* kIsTable = "SELECT 1 FROM pragma_table_list(?1) WHERE type = 'table'";

enum class Affinity { kBlob, kText, kInteger, kReal, kNumeric };

// This follows "Datatypes In SQLite". ANY converts no BLOB, in a STRICT table or another.
Affinity AffinityOf(const sql::Column& column) {
  const auto has = [&](const char* part) { return absl::StrContains(column.declared, part); };
  if (has("INT")) return Affinity::kInteger;
  if (has("CHAR") || has("CLOB") || has("TEXT")) return Affinity::kText;
  if (column.declared.empty() || has("BLOB") || column.declared == "ANY") return Affinity::kBlob;
  return has("REAL") || has("FLOA") || has("DOUB") ? Affinity::kReal : Affinity::kNumeric;
}

// SQLite's TEXT holds any bytes, of any length.
sql::ColumnType TypeOf(const sql::Column& column, bool strict) {
  switch (AffinityOf(column)) {
    case Affinity::kInteger:
      return {Kind::kInteger};
    case Affinity::kReal:
      return {.kind = Kind::kNumberlike, .bits = sql::kDoubleBits, .strict = strict};
    case Affinity::kNumeric:
      return {Kind::kNumberlike};
    default:
      return {Kind::kBytes};
  }
}

struct Columns {
  std::vector<sql::Column> all;
  std::string rowid;
};

absl::StatusOr<Columns> ListColumns(Database& database, std::string_view table) {
  Columns columns;
  WEIR_RETURN_IF_ERROR(database.Query(kListColumns, {table}, [&](const Row& row) {
    const auto flag = [&](int column) { return row.Integer(column) != 0; };
    columns.all.push_back({.name = std::string(row.Bytes(0).value_or("")),
                           .declared = std::string(row.Bytes(1).value_or("")),
                           .not_null = flag(2),
                           .needed = flag(2) && !flag(3) && !flag(4) && !flag(5),
                           .generated = flag(4)});
    if (flag(5)) columns.rowid = columns.all.back().name;
  }));
  if (columns.all.empty()) return sql::MissingTable(table);
  return columns;
}

absl::StatusOr<sql::KeyFault> FindKeyFault(Database& database, const sql::Shape& shape) {
  WEIR_ASSIGN_OR_RETURN(const bool is_table, database.Exists(kIsTable, {shape.table}));
  if (!is_table) return sql::KeyFault::kNotATable;
  int64_t columns = 0;
  WEIR_RETURN_IF_ERROR(database.Query(kNarrowestKey, {shape.table, shape.key.name},
                                      [&](const Row& row) { columns = row.Integer(0); }));
  if (columns > 1) return sql::KeyFault::kPartOfKey;
  return columns == 1 ? sql::KeyFault::kLooseIndex : sql::KeyFault::kNoIndex;
}

absl::Status CheckKey(Database& database, const sql::Shape& shape, bool is_rowid) {
  // Outside a STRICT table, ANY compares as NUMERIC does.
  if (shape.key_type.Rewrites() || shape.key.declared == "ANY") {
    return FailedPrecondition(
        "the column `{}` of table {} must be BLOB, TEXT or INTEGER; the type {} makes 7 and 7.0 "
        "one key",
        shape.key.name, shape.table, shape.key.declared);
  }
  WEIR_ASSIGN_OR_RETURN(const bool unique,
                        database.Exists(kUniqueIndex, {shape.table, shape.key.name}));
  if (unique || is_rowid) return absl::OkStatus();
  WEIR_ASSIGN_OR_RETURN(const sql::KeyFault fault, FindKeyFault(database, shape));
  return sql::KeyIsNotUnique(
      shape, fault,
      fmt::format("CREATE UNIQUE INDEX {} ON {} ({} COLLATE BINARY)",
                  QuoteIdentifier(shape.table + "_" + shape.key.name + "_unique"),
                  QuoteIdentifier(shape.table), QuoteIdentifier(shape.key.name)));
}

absl::Status DescribeExpires(Database& database, const sql::Column& column, sql::Shape& shape) {
  const Affinity affinity = AffinityOf(column);
  if (affinity == Affinity::kText || absl::StartsWith(column.declared, "DATETIME") ||
      absl::StartsWith(column.declared, "TIMESTAMP")) {
    shape.expires_type = sql::ExpiryType::kTimeInUtc;
    return absl::OkStatus();
  }
  if (affinity != Affinity::kInteger) {
    return sql::UnfitForDeadlines(
        shape, "it must be INTEGER, for milliseconds, or else DATETIME, TIMESTAMP or TEXT");
  }
  WEIR_ASSIGN_OR_RETURN(
      const bool seconds,
      database.Exists(fmt::format(fmt::runtime(sql::kFindSeconds),
                                  fmt::arg("table", QuoteIdentifier(shape.table)),
                                  fmt::arg("expires", QuoteIdentifier(column.name)))));
  return seconds ? sql::HoldsSeconds(shape) : absl::OkStatus();
}

std::string DeadlineIndexOn(const std::string& table, std::string_view column) {
  return fmt::format("{} ON {}", QuoteIdentifier(fmt::format("{}_{}", table, column)),
                     QuoteIdentifier(table));
}

// In any other encoding, TEXT and BLOB with the same letters have different bytes.
absl::Status CheckEncoding(Database& database) {
  WEIR_ASSIGN_OR_RETURN(const bool utf8,
                        database.Exists("SELECT 1 FROM pragma_encoding WHERE encoding = 'UTF-8'"));
  return utf8 ? absl::OkStatus() : FailedPrecondition("the database's encoding must be UTF-8");
}

}  // namespace

absl::Status RewriteHeader(Database& database) {
  int64_t version = 0;
  WEIR_RETURN_IF_ERROR(
      database.Query("PRAGMA user_version", {}, [&](const Row& row) { version = row.Integer(0); }));
  return database.Run(fmt::format("PRAGMA user_version = {}", version));
}

absl::Status CreateIfMissing(Database& database, const TableSettings& settings) {
  const std::string& table = settings.table.name;
  const std::string& expires = settings.expires_column;
  WEIR_ASSIGN_OR_RETURN(const bool exists,
                        database.Exists("SELECT 1 FROM pragma_table_list(?1)", {table}));
  if (exists) return absl::OkStatus();
  WEIR_RETURN_IF_ERROR(database.Run(
      fmt::format("CREATE TABLE {}({} BLOB PRIMARY KEY, {} BLOB{})", QuoteIdentifier(table),
                  QuoteIdentifier(settings.key_column), QuoteIdentifier(settings.value_column),
                  expires.empty() ? "" : fmt::format(", {} INTEGER", QuoteIdentifier(expires)))));
  if (expires.empty()) return absl::OkStatus();
  return database.Run(
      sql::CreateDeadlineIndex(DeadlineIndexOn(table, expires), expires, settings.key_column));
}

absl::StatusOr<sql::Shape> Describe(Database& database, const TableSettings& settings) {
  WEIR_RETURN_IF_ERROR(CheckEncoding(database));
  WEIR_ASSIGN_OR_RETURN(Columns columns, ListColumns(database, settings.table.name));
  WEIR_ASSIGN_OR_RETURN(sql::Shape shape,
                        sql::Shape::Of(settings.table.name, std::move(columns.all),
                                       absl::AsciiStrToLower(settings.key_column),
                                       absl::AsciiStrToLower(settings.value_column),
                                       absl::AsciiStrToLower(settings.expires_column)));
  WEIR_ASSIGN_OR_RETURN(const bool strict, database.Exists(kIsStrict, {shape.table}));
  shape.key_type = TypeOf(shape.key, strict);
  shape.value_type = TypeOf(shape.value, strict);
  WEIR_RETURN_IF_ERROR(CheckKey(database, shape, columns.rowid == shape.key.name));
  if (shape.expires) WEIR_RETURN_IF_ERROR(DescribeExpires(database, *shape.expires, shape));
  return shape;
}

// The planner knows best which partial indexes serve.
absl::Status NoteMissingIndex(Database& database, sql::Shape& shape) {
  bool searches = false;
  WEIR_RETURN_IF_ERROR(database.Query(
      fmt::format("EXPLAIN QUERY PLAN SELECT 1 FROM {} WHERE {} BETWEEN ?1 AND ?2",
                  QuoteIdentifier(shape.table), QuoteIdentifier(shape.ExpiresColumn())),
      {}, [&](const Row& row) { searches = row.Bytes(3).value_or("").starts_with("SEARCH"); }));
  if (!searches) {
    shape.caveats.push_back(
        sql::MissingDeadlineIndex(shape, DeadlineIndexOn(shape.table, shape.ExpiresColumn())));
  }
  return absl::OkStatus();
}

bool TakesText(const sql::Column& column) { return AffinityOf(column) != Affinity::kBlob; }

}  // namespace weir::sqlite
