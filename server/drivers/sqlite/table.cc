#include "server/drivers/sqlite/table.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>

#include "base/status.h"
#include "server/drivers/sql/numeral.h"
#include "server/drivers/sql/rows.h"
#include "server/drivers/sqlite/catalog.h"
#include "server/drivers/sqlite/deadline_table.h"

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

// These convert between milliseconds and a time in text. A cell that is no time is read as ''.
constexpr std::string_view kWriteTime = "strftime('%Y-%m-%d %H:%M:%f', ?4 / 1000.0, 'unixepoch')";
constexpr std::string_view kReadTime = R"(
  CASE WHEN {0} GLOB '[0-9][0-9][0-9][0-9]-*'
       THEN coalesce(CAST(round((julianday({0}) - 2440587.5) * 86400000) AS INTEGER), '')
       WHEN {0} IS NOT NULL THEN '' END)";

// Gives NULL unless the key is how SQLite would print an integer.
Parameter AsInteger(std::string_view key) {
  int64_t number = 0;
  const bool parsed = std::from_chars(key.begin(), key.end(), number).ec == std::errc();
  return parsed && std::to_string(number) == key ? Parameter(number) : Parameter();
}

}  // namespace

Table::Table(const sql::Shape& shape, const TableSettings& settings, bool beside)
    : shape_(shape),
      owns_rows_(settings.owns_rows()),
      max_value_(settings.max_value),
      beside_(beside),
      takes_text_(TakesText(shape.value)) {
  const std::string where = fmt::format(" WHERE ({})", fmt::join(kMatches, " OR "));
  const std::string rows = "FROM {table}" + where;
  select_nothing_ = Fill("SELECT {key}, {value}[[, {read_expires}]] FROM {table} LIMIT 0");
  select_ = Fill(SelectFirstMatch("{value}, {read_expires}"));
  select_outline_ =
      Fill(SelectFirstMatch("typeof({key}), typeof({value}) <> 'null', {read_expires}"));
  select_between_ = Fill(kSelectBetween);
  exists_ = Fill(SelectFirstMatch("1"));
  update_ = Fill("UPDATE {table} SET {value_name} = ?3[[, {deadline} = {new_expires}]]" + where);
  insert_ = Fill(
      "INSERT INTO {table}({key_name}, {value_name}[[, {deadline}]]) "
      "VALUES ({new_key}, ?3[[, {new_expires}]])");
  delete_ =
      Fill(owns_rows_ ? "DELETE " + rows
                      : "UPDATE {table} SET {value_name} = NULL[[, {deadline} = NULL]]" + where);
  delete_doubles_ = Fill("DELETE " + rows + " AND {key} > (SELECT min({key}) " + rows + ")");
}

// A column is named with its table wherever it may be. Alone, the name of one that has been dropped
// would be taken for a string.
std::string Table::Fill(std::string_view pattern) const {
  const std::string table = sql::QuoteIdentifier(shape_.table);
  const std::string key = sql::QuoteIdentifier(shape_.key.name);
  const std::string value = sql::QuoteIdentifier(shape_.value.name);
  const std::string deadline = sql::QuoteIdentifier(beside_ ? "expires" : shape_.ExpiresColumn());
  const bool in_text = shape_.expires_type == sql::ExpiryType::kTimeInUtc;
  std::string read_expires = shape_.expires ? table + "." + deadline : "NULL";
  if (in_text) read_expires = fmt::format(kReadTime, read_expires);
  if (beside_)
    read_expires = fmt::format("(SELECT expires FROM {} AS d WHERE d.key = ?1)", kDeadlineTable);
  return fmt::format(
      fmt::runtime(sql::WithOptionalParts(pattern, shape_.expires.has_value())),
      fmt::arg("table", table), fmt::arg("key_name", key), fmt::arg("value_name", value),
      fmt::arg("key", table + "." + key), fmt::arg("value", table + "." + value),
      fmt::arg("new_key", TakesText(shape_.key) ? "CAST(?1 AS TEXT)" : "?1"),
      fmt::arg("deadlines", beside_ ? kDeadlineTable : table), fmt::arg("deadline", deadline),
      fmt::arg("read_expires", read_expires), fmt::arg("new_expires", in_text ? kWriteTime : "?4"));
}

Parameter Table::Deadline(Expiry expiry) const {
  if (expiry == kNoExpiry) return {};
  const bool in_text = shape_.expires_type == sql::ExpiryType::kTimeInUtc;
  return (in_text ? std::clamp(expiry, Expiry(), sql::kLatestTime) : expiry)
      .time_since_epoch()
      .count();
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
    const absl::StatusOr<Expiry> expiry = real || row.Bytes(0) ? ExpiryIn(row, 1) : kNoExpiry;
    if (!expiry.ok()) {
      item = expiry.status();
    } else {
      item = real ? Item(key, sql::FormatNumber(*real), *expiry)
                  : sql::ItemOf(key, row.Bytes(0), *expiry);
    }
  }));
  if (item.ok() && !*item) return Item(key, std::nullopt);
  return item;
}

absl::StatusOr<Table::Outline> Table::ReadOutline(Database& database, std::string_view key) const {
  Outline outline;
  WEIR_RETURN_IF_ERROR(
      database.Query(select_outline_, {Blob{key}, AsInteger(key)}, [&](const Row& row) {
        outline = {row.Bytes(0).value_or("null").front(), row.Integer(1) != 0,
                   ExpiryIn(row, 2).value_or(kNoExpiry)};
      }));
  return outline;
}

absl::StatusOr<Expiry> Table::ExpiryIn(const Row& row, int column) const {
  const Parameter cell = row.Cell(column);
  if (std::holds_alternative<std::monostate>(cell)) return kNoExpiry;
  if (std::holds_alternative<int64_t>(cell) || std::holds_alternative<double>(cell)) {
    return sql::ExpiryAt(row.Integer(column));
  }
  return FailedPrecondition("its row's deadline is not {}",
                            shape_.expires_type == sql::ExpiryType::kMilliseconds
                                ? "a number of milliseconds"
                                : "a time like 2030-01-31 23:59:59");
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
    if (item.found() && !builder.Add(key, item.value(), item.expiry())) break;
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
  WEIR_RETURN_IF_ERROR(PutRow(database, item));
  return beside_ && item.has_expiry() ? AddDeadline(database, item) : absl::OkStatus();
}

absl::Status Table::PutRow(Database& database, const Item& item) const {
  const Blob key{item.key()};
  const Parameter number = AsInteger(item.key());
  WEIR_ASSIGN_OR_RETURN(const bool exists, database.Exists(exists_, {key, number}));
  if (!exists && !owns_rows_) return sql::NoSuchRow();
  const std::string& put = exists ? update_ : insert_;
  WEIR_RETURN_IF_ERROR(
      shape_.expires ? database.Run(put, {key, number, ValueOf(item), Deadline(item.expiry())})
                     : database.Run(put, {key, number, ValueOf(item)}));
  if (database.Changes() > 1 && owns_rows_) return database.Run(delete_doubles_, {key, number});
  return database.Changes() > 0 ? absl::OkStatus() : sql::IgnoredWrite();
}

absl::Status Table::Delete(Database& database, std::string_view key) const {
  WEIR_RETURN_IF_ERROR(database.Run(delete_, {Blob{key}, AsInteger(key)}));
  WEIR_ASSIGN_OR_RETURN(const Item left, Read(database, key));
  return left.found() ? sql::IgnoredWrite() : absl::OkStatus();
}

}  // namespace weir::sqlite
