#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "server/stores/sql/shape.h"
#include "server/stores/sqlite/database.h"

namespace weir::sqlite {

// The table of keys and values. Immutable, so connections share one.
//
// SQLite keeps the BLOB x'37', the TEXT '7' and the INTEGER 7 apart, and people's own statements
// give the last two. All three are the same key here. If several rows hold a key, a read takes the
// one that Weir would not have inserted, which is the newer, and a write leaves only that row.
class Table {
 public:
  Table(const sql::Shape& shape, bool owns_rows);

  absl::StatusOr<Item> Read(Database& database, std::string_view key) const;
  // Needs a transaction.
  Store::LoadedBlock ReadBlock(Database& database, const Block& block, size_t max_items,
                               size_t max_bytes) const;

  // INVALID_ARGUMENT if the table refuses the item. The transaction may then hold a part of the
  // change, or have been rolled back.
  absl::Status Write(Database& database, const Item& item) const;

 private:
  absl::StatusOr<std::vector<std::string>> KeysWith(Database& database, std::string_view prefix,
                                                    size_t most) const;
  absl::Status Put(Database& database, const Item& item) const;
  absl::Status Delete(Database& database, std::string_view key) const;

  sql::Shape shape_;
  bool owns_rows_;
  std::string select_;
  std::string select_between_;
  std::string exists_;
  std::string update_;
  std::string insert_;
  std::string delete_;
  std::string delete_doubles_;
};

}  // namespace weir::sqlite
