#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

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
  kExisting,  // Others do. Weir only updates its columns.
};

// The `missing_row` setting says what becomes of a write whose row has gone by its writeback.
enum class MissingRow : uint8_t { kReject, kDrop };

// The kinds of store that keep their keys in a table have these in common.
struct TableSettings : StoreSettings {
  bool owns_rows() const { return rows != Rows::kExisting; }
  std::vector<std::string> ValueColumns() const {
    return columns.empty() ? std::vector{value_column} : columns;
  }

  // A row store keeps its location when its columns change.
  std::string Location() const final { return LocationOf(columns.empty() ? value_column : "*"); }
  std::vector<std::string> ValueLocations() const final {
    std::vector<std::string> locations = ValueColumns();
    for (std::string& each : locations) each = LocationOf(each);
    return locations;
  }
  std::string DeadlineLocation() const final {
    return expires_column.empty() ? "" : LocationOf(expires_column);
  }
  size_t KeyParts() const final { return key_columns.size(); }
  virtual std::string LocationOf(const std::string& column) const = 0;

  TableName table = {.name = "kv"};
  std::vector<std::string> key_columns = {kDefaultKeyColumn};
  std::string value_column = "value";
  std::vector<std::string> columns;  // A row store has these in place of `value_column`.
  std::string expires_column;        // It is empty if there is none.
  std::optional<Rows> rows;          // It may be left out for a table with no other column.
  // Left out, it means kReject; but a store that owns its rows then inserts the row again.
  std::optional<MissingRow> missing_row;
  bool create = false;  // A missing table is created.
  std::string claim_table = "weir_claims";
  std::string claim_schema;           // Empty means that of `table`.
  size_t max_value = kMaxValueBytes;  // This is `limits.max_value`.
  bool claimed = true;                // The daemon is to hold the claim.
};

}  // namespace weir
