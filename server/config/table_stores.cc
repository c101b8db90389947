#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "base/file_system.h"
#include "base/key_value.h"
#include "base/text.h"
#include "server/config/store_kinds.h"
#include "server/config/values.h"
#include "server/drivers/postgres/settings.h"
#include "server/drivers/sqlite/settings.h"

namespace weir::config {
namespace {

// PostgreSQL would cut a longer name short.
constexpr size_t kMaxNameBytes = 63;
constexpr size_t kMaxPostgresConnections = 64;

// Splits at dots outside double quotes, and takes the quotes off. An open quote gives nothing.
std::vector<std::string> SplitName(std::string_view text) {
  std::vector<std::string> parts(1);
  bool quoted = false;
  for (size_t i = 0; i < text.size(); ++i) {
    if (quoted && text.substr(i, 2) == "\"\"") {
      parts.back() += text[i++];
    } else if (text[i] == '"' && (quoted || parts.back().empty())) {
      quoted = !quoted;
    } else if (text[i] == '.' && !quoted) {
      parts.emplace_back();
    } else {
      parts.back() += text[i];
    }
  }
  return quoted ? std::vector<std::string>() : parts;
}

absl::StatusOr<std::vector<std::string>> ParseNames(std::string_view text, size_t most,
                                                    std::string_view form) {
  const auto fits = [](const std::string& name) {
    return !name.empty() && name.size() <= kMaxNameBytes &&
           std::ranges::none_of(name, absl::ascii_iscntrl);
  };
  std::vector<std::string> names = SplitName(text);
  if (!names.empty() && names.size() <= most && std::ranges::all_of(names, fits)) return names;
  return InvalidArgument(
      "{} is not {}; a name has 1 to {} bytes, and is in double quotes if it has a dot",
      Quote(text), form, kMaxNameBytes);
}

absl::StatusOr<std::string> ParseColumn(std::string_view text) {
  WEIR_ASSIGN_OR_RETURN(const std::vector<std::string> names,
                        ParseNames(text, 1, "a column's name"));
  return names.front();
}

absl::StatusOr<TableName> ParseTable(std::string_view text) {
  WEIR_ASSIGN_OR_RETURN(const std::vector<std::string> names,
                        ParseNames(text, 2, "TABLE or SCHEMA.TABLE"));
  return TableName{.schema = names.size() == 2 ? names.front() : "", .name = names.back()};
}

absl::Status SetClaimTable(std::string_view text, TableSettings& settings) {
  WEIR_ASSIGN_OR_RETURN(const TableName table, ParseTable(text));
  if (!IsIdentifier(table.name) || IsAnyOf(table.name, {settings.table.name}) ||
      absl::StartsWithIgnoreCase(table.name, "sqlite_")) {
    return InvalidArgument("{} cannot name a table of its own; write one like weir_claims",
                           Quote(text));
  }
  settings.claim_schema = table.schema;
  settings.claim_table = table.name;
  return absl::OkStatus();
}

void ReadTable(Section& store, const Surroundings& around, TableSettings& settings) {
  settings.claimed = around.claimed;
  settings.max_value = around.max_value;
  store.Read("table", settings.table, ParseTable);
  store.Read("key_column", settings.key_column, ParseColumn);
  store.Read("value_column", settings.value_column, ParseColumn);
  store.Read("expires_column", settings.expires_column, ParseColumn);
  store.Read("rows", settings.rows,
             Choice<Rows>{{{"own", Rows::kOwn}, {"existing", Rows::kExisting}}});
  // A new table has no row to update.
  settings.create = settings.create && settings.owns_rows();
  store.Read("create", settings.create, ParseFlag);
  store.Read("claim_table", [&](std::string_view text) { return SetClaimTable(text, settings); });
  if (settings.create && !settings.owns_rows()) {
    store.Fault("create", "a new table would have no rows for `rows: existing` to update");
  }
  if (IsAnyOf(settings.key_column, {settings.value_column})) {
    store.Fault("value_column", "the key and the value need a column each");
  }
  if (IsAnyOf(settings.expires_column, {settings.key_column, settings.value_column})) {
    store.Fault("expires_column", "the deadline needs a column apart from the key and the value");
  }
  if (!store.Has("claim_table") && IsAnyOf(settings.table.name, {settings.claim_table})) {
    store.Fault("table", "that is the `claim_table`");
  }
}

absl::StatusOr<std::string> ParseSqlitePath(std::string_view text) {
  if (text == ":memory:" || text.starts_with("file:") || text.ends_with('/')) {
    return InvalidArgument("{} is not the path of a file", Quote(text));
  }
  return ParsePath(text);
}

void CheckSqliteSchema(Section& store, std::string_view key, std::string_view schema) {
  if (IsAnyOf(schema, {"", "main"})) return;
  store.Fault(key, "a SQLite file has only the schema `main`; put a name with a dot in quotes");
}

}  // namespace

SharedSettings ReadSqlite(Section& store, const Surroundings& around) {
  const std::string file =
      around.name == kDefaultStore ? "store.db" : fmt::format("store-{}.db", around.name);
  SqliteSettings settings(JoinPath(around.data_dir, file));
  store.Read("path", settings.path, ParseSqlitePath);
  // The default table is Weir's own, whatever columns have been added to it.
  if (!store.Has("table") && !store.Has("value_column")) settings.rows = Rows::kOwn;
  ReadTable(store, around, settings);
  CheckSqliteSchema(store, "table", settings.table.schema);
  CheckSqliteSchema(store, "claim_table", settings.claim_schema);
  return std::make_shared<SqliteSettings>(settings);
}

SharedSettings ReadPostgres(Section& store, const Surroundings& around) {
  PostgresSettings settings;
  store.Read("url", settings.address, postgres::Address::Parse);
  if (!store.Has("url")) {
    store.Fault("url", "a postgres store needs one, like postgresql://USER@HOST/DATABASE");
  }
  store.Read("connections", settings.connections, Count{1, kMaxPostgresConnections});
  ReadTable(store, around, settings);
  return std::make_shared<PostgresSettings>(settings);
}

}  // namespace weir::config
