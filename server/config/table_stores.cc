#include "absl/strings/match.h"
#include "base/file_system.h"
#include "base/key_value.h"
#include "base/text.h"
#include "server/config/store_kinds.h"
#include "server/config/values.h"
#include "server/stores/sqlite/settings.h"

namespace weir::config {
namespace {

absl::StatusOr<std::string> ParseSqlitePath(std::string_view text) {
  if (text == ":memory:" || text.starts_with("file:") || text.ends_with('/')) {
    return InvalidArgument("{} is not the path of a file", Quote(text));
  }
  return ParsePath(text);
}

absl::StatusOr<std::string> ParseClaimTable(std::string_view text) {
  std::string name(text);
  if (!IsIdentifier(name) || !IsPlainName(name) || IsAnyOf(name, {SqliteSettings::kTable}) ||
      absl::StartsWithIgnoreCase(name, "sqlite_")) {
    return InvalidArgument("{} cannot name a table of its own; write one like weir_claims",
                           Quote(text));
  }
  return name;
}

}  // namespace

SharedSettings ReadSqlite(Section& store, const Surroundings& around) {
  const std::string file =
      around.name == kDefaultStore ? "store.db" : fmt::format("store-{}.db", around.name);
  SqliteSettings settings(JoinPath(around.data_dir, file));
  store.Read("path", settings.path, ParseSqlitePath);
  store.Read("claim_table", settings.claim_table, ParseClaimTable);
  for (const char* key : {"table", "key_column", "value_column", "rows", "create"}) {
    store.Refuse(key, "this release uses only the table kv(key BLOB PRIMARY KEY, value BLOB)");
  }
  return std::make_shared<SqliteSettings>(settings);
}

SharedSettings ReadPostgres(Section& store, const Surroundings& /*around*/) {
  store.Fault("kind", "postgres is not in this release");
  store.SkipRest();
  return nullptr;
}

}  // namespace weir::config
