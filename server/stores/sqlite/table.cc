#include "server/stores/sqlite/table.h"

#include <fmt/format.h>

#include <array>
#include <charconv>

#include "absl/strings/match.h"
#include "base/status.h"

namespace weir::sqlite {
namespace {

// The forms that a key may have in the table, in the order in which they sort. ?1 is the key's
// bytes, and ?2 is AsInteger() of them. An IN list would build a temporary table at every run.
constexpr std::array kMatches = {"key = ?2", "key = CAST(?1 AS TEXT) COLLATE BINARY",
                                 "key = ?1 COLLATE BINARY"};

std::string SelectFirstMatch(std::string_view column, std::string_view table) {
  const std::string select = fmt::format("SELECT {} FROM {} WHERE ", column, table);
  return fmt::format("{}{} LIMIT 1", select, fmt::join(kMatches, " UNION ALL " + select));
}

// NULL unless the key is how SQLite would print an integer.
Parameter AsInteger(std::string_view key) {
  int64_t number = 0;
  const bool parsed = std::from_chars(key.begin(), key.end(), number).ec == std::errc();
  return parsed && std::to_string(number) == key ? Parameter(number) : Parameter();
}

enum class Affinity { kBlob, kText, kNumber };

// By the rules of "Datatypes In SQLite".
absl::StatusOr<Affinity> AffinityOf(Database& database, std::string_view table,
                                    std::string_view column) {
  std::optional<std::string> type;
  WEIR_RETURN_IF_ERROR(
      database.Query("SELECT upper(type) FROM pragma_table_info(?1) WHERE name = ?2 COLLATE NOCASE",
                     {table, column}, [&](const Row& row) { type = row.Bytes(0).value_or(""); }));
  if (!type) return FailedPrecondition("there is no table {} with a column `{}`", table, column);
  const auto has = [&](const char* part) { return absl::StrContains(*type, part); };
  if (has("INT")) return Affinity::kNumber;
  if (has("CHAR") || has("CLOB") || has("TEXT")) return Affinity::kText;
  return type->empty() || has("BLOB") ? Affinity::kBlob : Affinity::kNumber;
}

absl::Status CheckKeyIsUnique(Database& database, std::string_view table) {
  WEIR_ASSIGN_OR_RETURN(const bool unique, database.Exists(R"(
      SELECT 1 FROM pragma_index_list(?1) AS list, pragma_index_xinfo(list.name) AS part
      WHERE list."unique" AND NOT list.partial AND part.key GROUP BY list.name
      HAVING count(*) = 1 AND lower(part.name) = 'key' AND upper(part.coll) = 'BINARY')",
                                                           {table}));
  if (unique) return absl::OkStatus();
  return FailedPrecondition(
      "the column `key` of table {} must be PRIMARY KEY or UNIQUE on its own, with no collation",
      table);
}

// In any other encoding, TEXT and BLOB with the same letters have different bytes.
absl::Status CheckEncoding(Database& database) {
  WEIR_ASSIGN_OR_RETURN(const bool utf8,
                        database.Exists("SELECT 1 FROM pragma_encoding WHERE encoding = 'UTF-8'"));
  return utf8 ? absl::OkStatus() : FailedPrecondition("the database's encoding must be UTF-8");
}

absl::Status Ignored() { return InvalidArgument("a trigger or conflict clause ignored the write"); }

}  // namespace

absl::Status Table::CreateIfMissing(Database& database, std::string_view name) {
  return database.Run(fmt::format("CREATE TABLE IF NOT EXISTS {}(key BLOB PRIMARY KEY, value BLOB)",
                                  QuoteIdentifier(name)));
}

absl::StatusOr<Table> Table::Inspect(Database& database, std::string_view name) {
  WEIR_RETURN_IF_ERROR(CheckEncoding(database));
  WEIR_ASSIGN_OR_RETURN(const Affinity key, AffinityOf(database, name, "key"));
  WEIR_ASSIGN_OR_RETURN(const Affinity value, AffinityOf(database, name, "value"));
  if (key == Affinity::kNumber) {
    return FailedPrecondition(
        "the column `key` of table {} must be BLOB or TEXT; its type makes 7 and 007 one key",
        name);
  }
  WEIR_RETURN_IF_ERROR(CheckKeyIsUnique(database, name));
  return Table(name, key == Affinity::kText, value == Affinity::kText);
}

Table::Table(std::string_view name, bool text_key, bool text_value) {
  const std::string table = QuoteIdentifier(name);
  const std::string matches = fmt::format("({})", fmt::join(kMatches, " OR "));
  const std::string rows = fmt::format("FROM {} WHERE {}", table, matches);
  const std::string_view key = text_key ? "CAST(?1 AS TEXT)" : "?1";
  const std::string_view value = text_value ? "CAST(?3 AS TEXT)" : "?3";
  select_ = SelectFirstMatch("value", table);
  exists_ = SelectFirstMatch("1", table);
  update_ = fmt::format("UPDATE {} SET value = {} WHERE {}", table, value, matches);
  insert_ = fmt::format("INSERT INTO {}(key, value) VALUES ({}, {})", table, key, value);
  delete_ = fmt::format("DELETE {}", rows);
  delete_doubles_ = fmt::format("DELETE {0} AND key > (SELECT min(key) {0})", rows);
}

absl::StatusOr<Item> Table::Read(Database& database, std::string_view key) const {
  Item item;
  size_t size = 0;
  WEIR_RETURN_IF_ERROR(database.Query(select_, {Blob{key}, AsInteger(key)}, [&](const Row& row) {
    const std::optional<std::string_view> value = row.Bytes(0);
    size = value.value_or("").size();
    if (size <= kMaxValueBytes) item = Item(key, value);
  }));
  if (size > kMaxValueBytes) {
    return FailedPrecondition("a row has a value of {} bytes; the most that can be read is {}",
                              size, kMaxValueBytes);
  }
  return item ? item : Item(key, std::nullopt);
}

absl::Status Table::Write(Database& database, const Item& item) const {
  return item.found() ? Put(database, item) : Delete(database, item.key());
}

absl::Status Table::Put(Database& database, const Item& item) const {
  const Blob key{item.key()};
  const Parameter number = AsInteger(item.key());
  WEIR_ASSIGN_OR_RETURN(const bool exists, database.Exists(exists_, {key, number}));
  WEIR_RETURN_IF_ERROR(database.Run(exists ? update_ : insert_, {key, number, Blob{item.value()}}));
  if (database.Changes() > 1) return database.Run(delete_doubles_, {key, number});
  return database.Changes() == 1 ? absl::OkStatus() : Ignored();
}

absl::Status Table::Delete(Database& database, std::string_view key) const {
  WEIR_RETURN_IF_ERROR(database.Run(delete_, {Blob{key}, AsInteger(key)}));
  WEIR_ASSIGN_OR_RETURN(const Item left, Read(database, key));
  return left.found() ? Ignored() : absl::OkStatus();
}

}  // namespace weir::sqlite
