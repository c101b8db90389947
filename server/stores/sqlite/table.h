#pragma once

#include <string>
#include <string_view>

#include "server/stores/sqlite/database.h"

namespace weir::sqlite {

// The table of keys and values. Immutable, so connections share one.
//
// SQLite keeps the BLOB x'37', the TEXT '7' and the INTEGER 7 apart, and people's own statements
// give the last two. All three are the same key here. If several rows hold a key, a read takes the
// one that Weir would not have inserted, which is the newer, and a write leaves only that row.
class Table {
 public:
  static absl::Status CreateIfMissing(Database& database, std::string_view name);
  // Fails, saying why, unless the table can hold each key once and tell all keys apart.
  static absl::StatusOr<Table> Inspect(Database& database, std::string_view name);

  absl::StatusOr<Item> Read(Database& database, std::string_view key) const;

  // INVALID_ARGUMENT if the table refuses the item. The transaction may then hold a part of the
  // change, or have been rolled back.
  absl::Status Write(Database& database, const Item& item) const;

 private:
  Table(std::string_view name, bool text_key, bool text_value);
  absl::Status Put(Database& database, const Item& item) const;
  absl::Status Delete(Database& database, std::string_view key) const;

  std::string select_;
  std::string exists_;
  std::string update_;
  std::string insert_;
  std::string delete_;
  std::string delete_doubles_;
};

}  // namespace weir::sqlite
