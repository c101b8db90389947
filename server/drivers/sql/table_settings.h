#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "server/drivers/settings.h"

namespace weir {

inline constexpr const char* kDefaultKeyColumn = "key";

// Each part as the database's catalog has it, without quotes.
struct TableName {
  std::string schema;  // Empty if it is left to the database.
  std::string name;
};

// Who inserts and deletes rows: the `rows` setting.
enum class Rows : uint8_t {
  kOwn,       // Weir.
  kExisting,  // Others. Weir only updates the value column.
};

// What the kinds of store that keep their keys in a table have in common.
struct TableSettings : StoreSettings {
  bool owns_rows() const { return rows != Rows::kExisting; }

  TableName table = {.name = "kv"};
  std::string key_column = kDefaultKeyColumn;
  std::string value_column = "value";
  std::optional<Rows> rows;  // May be left out for a table with no other column.
  bool create = false;       // A missing table is created.
  std::string claim_table = "weir_claims";
  std::string claim_schema;  // Empty for that of `table`.
};

}  // namespace weir
