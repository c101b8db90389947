#include "server/drivers/sqlite/keys.h"

#include <fmt/format.h>

#include <charconv>

#include "base/status.h"
#include "base/text.h"

namespace weir::sqlite {
namespace {

// A column is named with its table wherever it may be. Alone, the name of one that has been dropped
// would be taken for a string.
std::string KeyCell(const sql::Shape& shape, size_t index) {
  return sql::QuoteIdentifier(shape.table) + "." + sql::QuoteIdentifier(shape.keys[index].name);
}

// Of the other types, a cell that does not suit its declaration is no spelling of any key.
absl::Status CheckStoredPart(const sql::Shape& shape, const Row& row, int index) {
  using enum sql::ColumnType::Kind;
  const sql::Column& key = shape.keys[index];
  if (!key.type.IsTime() && !key.type.IsAny({kUuid, kBoolean})) return absl::OkStatus();
  const bool is_blob = std::holds_alternative<Blob>(row.Cell(index));
  const std::optional<std::string> text = TextOf(row, index, key);
  if (!text) return absl::OkStatus();
  const std::string stored(row.Bytes(index).value_or(""));
  std::string wanted = fmt::format("which is not a {} as Weir stores one", key.declared);
  if (!is_blob && key.type.Spell(*text).ok()) {
    Arguments arguments;
    arguments.Add(key, *text);
    const Parameter& cell = arguments.get().front();
    const auto* number = std::get_if<int64_t>(&cell);
    const std::string own =
        number != nullptr ? std::to_string(*number) : std::string(std::get<std::string_view>(cell));
    if (own == stored) return absl::OkStatus();
    wanted = fmt::format("which Weir spells {}", Quote(own));
  }
  return FailedPrecondition(
      "the key column `{}` of table {} holds {}, {}. SQLite compares keys by their spelling, so "
      "Weir would not find that row. Rewrite the keys as docs/rows.md gives them, or declare the "
      "column as TEXT",
      key.name, shape.table, Quote(stored), wanted);
}

}  // namespace

bool HasPlainKeys(const sql::Shape& shape) {
  using enum sql::ColumnType::Kind;
  return !shape.composite() && shape.key().type.IsAny({kBytes, kInteger});
}

// For a plain key, ?1 is its bytes and ?2 is AsInteger() of them. An IN list would build a
// temporary table at every run.
std::vector<std::string> KeyMatches(const sql::Shape& shape) {
  if (HasPlainKeys(shape)) {
    const std::string key = KeyCell(shape, 0);
    return {key + " = ?2", key + " = CAST(?1 AS TEXT) COLLATE BINARY",
            key + " = ?1 COLLATE BINARY"};
  }
  std::string match;
  for (size_t i = 0; i < shape.keys.size(); ++i) {
    match +=
        fmt::format("{}{} = ?{} COLLATE BINARY", i > 0 ? " AND " : "", KeyCell(shape, i), i + 1);
  }
  return {match};
}

std::string NewKeyCells(const sql::Shape& shape) {
  if (HasPlainKeys(shape)) return TakesText(shape.key()) ? "CAST(?1 AS TEXT)" : "?1";
  std::string cells = "?1";
  for (size_t i = 1; i < shape.keys.size(); ++i) cells += fmt::format(", ?{}", i + 1);
  return cells;
}

Arguments KeyArguments(const sql::Shape& shape, std::string_view key) {
  Arguments arguments;
  if (HasPlainKeys(shape)) {
    arguments.Add(Blob{key});
    arguments.Add(AsInteger(key));
    return arguments;
  }
  std::vector<std::string> parts = shape.PartsOf(key);
  for (size_t i = 0; i < parts.size(); ++i)
    arguments.Add(shape.keys[i], arguments.Keep(std::move(parts[i])));
  return arguments;
}

std::string KeyCells(const sql::Shape& shape, size_t first) {
  std::string cells = KeyCell(shape, first);
  for (size_t i = first + 1; i < shape.keys.size(); ++i) cells += ", " + KeyCell(shape, i);
  return cells;
}

std::string KeyIn(const sql::Shape& shape, const Row& row) {
  if (HasPlainKeys(shape)) return std::string(row.Bytes(0).value_or(""));
  std::vector<std::string> parts;
  for (const sql::Column& key : shape.keys) {
    parts.push_back(TextOf(row, static_cast<int>(parts.size()), key).value_or(""));
  }
  return shape.KeyOf(parts);
}

std::string StartsWith(const sql::Shape& shape, const std::vector<std::string>& parts,
                       Arguments& arguments) {
  std::string condition;
  for (size_t i = 0; i < shape.keys.size(); ++i) {
    condition += (i > 0 ? " AND " : "") + KeyCell(shape, i);
    condition += i < parts.size() ? " = " + arguments.Add(shape.keys[i], arguments.Keep(parts[i])) +
                                        " COLLATE BINARY"
                                  : " IS NOT NULL";
  }
  return condition;
}

absl::Status CheckStoredKeys(Database& database, const sql::Shape& shape) {
  constexpr int kRowsAtEachEnd = 1000;
  if (HasPlainKeys(shape)) return absl::OkStatus();
  absl::Status status;
  const auto check = [&](const Row& row) {
    for (int i = 0; status.ok() && i < std::ssize(shape.keys); ++i)
      status = CheckStoredPart(shape, row, i);
  };
  // Any other order than an index's would sort the whole table.
  std::vector<std::string> orders = {""};
  if (shape.prefix_scans.ok()) {
    orders = {" ORDER BY 1", " ORDER BY 1 DESC"};
  }
  for (const std::string& order : orders) {
    WEIR_RETURN_IF_ERROR(
        database.Query(fmt::format("SELECT {} FROM {}{} LIMIT {}", KeyCells(shape),
                                   sql::QuoteIdentifier(shape.table), order, kRowsAtEachEnd),
                       {}, check));
  }
  return status;
}

Parameter AsInteger(std::string_view key) {
  int64_t number = 0;
  const bool parsed = std::from_chars(key.begin(), key.end(), number).ec == std::errc();
  return parsed && std::to_string(number) == key ? Parameter(number) : Parameter();
}

}  // namespace weir::sqlite
