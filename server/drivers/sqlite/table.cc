#include "server/drivers/sqlite/table.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>

#include "base/status.h"
#include "server/drivers/sql/numeral.h"
#include "server/drivers/sql/rows.h"
#include "server/drivers/sqlite/catalog.h"

namespace weir::sqlite {
namespace {

// These are the forms that a key may have in the table, in the order in which they sort. ?1 is the
// key's bytes, and ?2 is AsInteger() of them. An IN list would build a temporary table at every
// run.
constexpr std::array kMatches = {"{key} = ?2", "{key} = CAST(?1 AS TEXT) COLLATE BINARY",
                                 "{key} = ?1 COLLATE BINARY"};

constexpr std::string_view kSelectBetween = R"(
  SELECT {key} FROM {table} WHERE {value} IS NOT NULL
    AND {key} COLLATE BINARY BETWEEN CAST(?1 AS TEXT) AND CAST(?2 AS TEXT)
  UNION ALL
  SELECT {key} FROM {table} WHERE {value} IS NOT NULL AND {key} COLLATE BINARY BETWEEN ?1 AND ?2
  LIMIT ?3)";

std::string SelectFirstMatch(std::string_view column) {
  const std::string select = fmt::format("SELECT {} FROM {{table}} WHERE ", column);
  return fmt::format("{}{} LIMIT 1", select, fmt::join(kMatches, " UNION ALL " + select));
}

// A column is named with its table wherever it may be. Alone, the name of one that has been dropped
// would be taken for a string.
std::string Fill(std::string_view pattern, const sql::Shape& shape) {
  const std::string table = sql::QuoteIdentifier(shape.table);
  const std::string key = sql::QuoteIdentifier(shape.key.name);
  const std::string value = sql::QuoteIdentifier(shape.value.name);
  return fmt::format(fmt::runtime(pattern), fmt::arg("table", table), fmt::arg("key_name", key),
                     fmt::arg("value_name", value), fmt::arg("key", table + "." + key),
                     fmt::arg("value", table + "." + value),
                     fmt::arg("new_key", TakesText(shape.key) ? "CAST(?1 AS TEXT)" : "?1"));
}

// Gives NULL unless the key is how SQLite would print an integer.
Parameter AsInteger(std::string_view key) {
  int64_t number = 0;
  const bool parsed = std::from_chars(key.begin(), key.end(), number).ec == std::errc();
  return parsed && std::to_string(number) == key ? Parameter(number) : Parameter();
}

}  // namespace

Table::Table(const sql::Shape& shape, bool owns_rows)
    : shape_(shape), owns_rows_(owns_rows), takes_text_(TakesText(shape.value)) {
  const std::string where = fmt::format(" WHERE ({})", fmt::join(kMatches, " OR "));
  const std::string rows = "FROM {table}" + where;
  select_nothing_ = Fill("SELECT {key}, {value} FROM {table} LIMIT 0", shape);
  select_ = Fill(SelectFirstMatch("{value}"), shape);
  select_between_ = Fill(kSelectBetween, shape);
  exists_ = Fill(SelectFirstMatch("1"), shape);
  update_ = Fill("UPDATE {table} SET {value_name} = ?3" + where, shape);
  insert_ = Fill("INSERT INTO {table}({key_name}, {value_name}) VALUES ({new_key}, ?3)", shape);
  delete_ =
      Fill(owns_rows ? "DELETE " + rows : "UPDATE {table} SET {value_name} = NULL" + where, shape);
  delete_doubles_ = Fill("DELETE " + rows + " AND {key} > (SELECT min({key}) " + rows + ")", shape);
}

absl::Status Table::ValidatePuts(Database& database) const {
  WEIR_RETURN_IF_ERROR(database.Validate(update_));
  return owns_rows_ ? database.Validate(insert_) : absl::OkStatus();
}

absl::Status Table::ValidateDeletes(Database& database) const { return database.Validate(delete_); }

bool Table::IsReadable(Database& database) const {
  return !database.OutOfTime() && database.Run(select_nothing_).ok();
}

Store::Loaded Table::Load(Database& database, const std::vector<std::string>& keys,
                          size_t max_bytes) const {
  Store::LoadedKeys items;
  size_t bytes = 0;
  for (const std::string& key : keys) {
    absl::StatusOr<Item> item = Read(database, key);
    if (item.ok()) {
      bytes += item->value().size();
    } else if (!IsReadable(database)) {
      return item.status();
    } else if (!absl::IsUnavailable(item.status())) {
      item = absl::FailedPreconditionError(item.status().message());
    }
    items.push_back(std::move(item));
    if (bytes >= max_bytes) break;
  }
  // A disk that fails every read is the store's fault.
  const auto unavailable = [](const auto& item) { return absl::IsUnavailable(item.status()); };
  if (!items.empty() && std::ranges::all_of(items, unavailable)) return items.front().status();
  return items;
}

// A block with a row that cannot be read is incomplete, and its keys are then loaded singly.
Store::LoadedBlock Table::LoadBlock(Database& database, const Block& block, size_t max_items,
                                    size_t max_bytes) const {
  Store::LoadedBlock found = ReadBlock(database, block, max_items, max_bytes);
  if (found.ok() || !IsReadable(database)) return found;
  return Store::BlockItems{};
}

absl::StatusOr<Item> Table::Read(Database& database, std::string_view key) const {
  absl::StatusOr<Item> item = Item();
  WEIR_RETURN_IF_ERROR(database.Query(select_, {Blob{key}, AsInteger(key)}, [&](const Row& row) {
    const std::optional<double> real = row.Real(0);
    item = real ? Item(key, sql::FormatNumber(*real)) : sql::ItemOf(key, row.Bytes(0));
  }));
  if (item.ok() && !*item) return Item(key, std::nullopt);
  return item;
}

// Each key is read as it would be alone, since a key may have several rows.
Store::LoadedBlock Table::ReadBlock(Database& database, const Block& block, size_t max_items,
                                    size_t max_bytes) const {
  sql::BlockBuilder builder(max_items, max_bytes);
  std::vector<std::string> keys = sql::KeysOf(block, shape_);
  if (!block.numbered()) {
    WEIR_ASSIGN_OR_RETURN(keys, KeysWith(database, block.prefix, max_items));
    // A key that is kept as an INTEGER is in no range of bytes.
    const bool numeral =
        block.prefix == "-" || std::holds_alternative<int64_t>(AsInteger(block.prefix));
    if (keys.size() > max_items || numeral) builder.CutShort();
    std::ranges::sort(keys);
    keys.erase(std::unique(keys.begin(), keys.end()), keys.end());
    std::erase_if(keys, [](const std::string& key) { return key.size() > kMaxKeyBytes; });
  }
  for (const std::string& key : keys) {
    WEIR_ASSIGN_OR_RETURN(const Item item, Read(database, key));
    if (item.found() && !builder.Add(key, item.value())) break;
  }
  return std::move(builder).Finish();
}

// Gives one more than `most` if there are more.
absl::StatusOr<std::vector<std::string>> Table::KeysWith(Database& database,
                                                         std::string_view prefix,
                                                         size_t most) const {
  const std::string last = sql::LastKeyWith(prefix, "\xFF");
  const auto limit = static_cast<int64_t>(std::min<size_t>(most, INT64_MAX - 1) + 1);
  std::vector<std::string> keys;
  WEIR_RETURN_IF_ERROR(database.Query(select_between_, {Blob{prefix}, Blob{last}, limit},
                                      [&](const Row& row) { keys.emplace_back(*row.Bytes(0)); }));
  return keys;
}

absl::Status Table::Write(Database& database, const Item& item) const {
  return item.found() ? Put(database, item) : Delete(database, item.key());
}

Parameter Table::ValueOf(const Item& item) const {
  if (shape_.value_type.kind == sql::ColumnType::Kind::kNumberlike) {
    const std::optional<sql::Number> number =
        sql::ParseNumeral(item.value(), shape_.value_type.bits).value_or(std::nullopt);
    if (number) return std::visit([](auto value) { return Parameter(value); }, *number);
  }
  return takes_text_ ? Parameter(item.value()) : Blob{item.value()};
}

absl::Status Table::Put(Database& database, const Item& item) const {
  const Blob key{item.key()};
  const Parameter number = AsInteger(item.key());
  WEIR_ASSIGN_OR_RETURN(const bool exists, database.Exists(exists_, {key, number}));
  if (!exists && !owns_rows_) return sql::NoSuchRow();
  WEIR_RETURN_IF_ERROR(database.Run(exists ? update_ : insert_, {key, number, ValueOf(item)}));
  if (database.Changes() > 1 && owns_rows_) return database.Run(delete_doubles_, {key, number});
  return database.Changes() > 0 ? absl::OkStatus() : sql::IgnoredWrite();
}

absl::Status Table::Delete(Database& database, std::string_view key) const {
  WEIR_RETURN_IF_ERROR(database.Run(delete_, {Blob{key}, AsInteger(key)}));
  WEIR_ASSIGN_OR_RETURN(const Item left, Read(database, key));
  return left.found() ? sql::IgnoredWrite() : absl::OkStatus();
}

}  // namespace weir::sqlite
