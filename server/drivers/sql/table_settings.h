#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "server/drivers/settings.h"

namespace weir {

inline constexpr const char* kDefaultKeyColumn = "key";

// Each part is as the database's catalog has it, without quotes.
struct TableName {
  std::string schema;  // It is empty if it is left to the database.
  std::string name;
};

// The `rows` setting says who inserts and deletes rows.
enum class Rows : uint8_t {
  kOwn,       // Weir does.
  kExisting,  // Others do. Weir only updates the value column.
};

// The kinds of store that keep their keys in a table have these in common.
struct TableSettings : StoreSettings {
  bool owns_rows() const { return rows != Rows::kExisting; }

  TableName table = {.name = "kv"};
  std::string key_column = kDefaultKeyColumn;
  std::string value_column = "value";
  std::string expires_column;  // It is empty if there is none.
  std::optional<Rows> rows;    // It may be left out for a table with no other column.
  bool create = false;         // A missing table is created.
  std::string claim_table = "weir_claims";
  std::string claim_schema;           // Empty means that of `table`.
  size_t max_value = kMaxValueBytes;  // This is `limits.max_value`.
  bool claimed = true;                // The daemon is to hold the claim.
};

// Gives the location of a store whose value column is this one's `expires_column`, if it has one.
template <typename Settings>
std::string LocationOfDeadlines(Settings settings) {
  settings.value_column = settings.expires_column;
  return settings.expires_column.empty() ? "" : settings.Location();
}

}  // namespace weir
