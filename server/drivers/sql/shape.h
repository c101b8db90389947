#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "server/drivers/sql/column_type.h"
#include "server/drivers/sql/table_settings.h"

namespace weir::sql {

struct Column {
  std::string name;
  std::string declared;  // This is its type, as the database words it.
  bool not_null = false;
  bool needed = false;     // An insert that leaves it out fails.
  bool generated = false;  // It cannot be given a value.
};

// This is a table as its database's catalog describes it, and so what the store can hold.
struct Shape final : Schema {
  // Takes the key and the value from `columns`, or says which is missing.
  static absl::StatusOr<Shape> Of(std::string table, std::vector<Column> columns,
                                  std::string_view key_column, std::string_view value_column);
  // Reads what Describe() gave. It is good only for spelling, and null if a type is unknown.
  static std::unique_ptr<Schema> From(const Terms& terms);

  Spelling SpellKey(std::string_view bytes) const override;
  Spelling SpellValue(std::string_view bytes) const override;
  bool RewritesValues() const override { return value_type.Rewrites(); }
  absl::Status CheckBlocks(BlockRule::By by) const override;
  std::string_view KeyType() const override { return key_type.Name(); }
  std::string_view KeyColumn() const override;
  Terms Describe() const override;

  // Says why the table cannot be written under these settings, or else adds to `caveats`.
  absl::Status PrepareToWrite(const TableSettings& settings);

  std::string table;  // Messages use it.
  Column key;
  Column value;
  std::vector<Column> others;
  ColumnType key_type;
  ColumnType value_type;
  absl::Status prefix_scans;  // It fails unless an index has the keys in byte order.
  std::vector<std::string> caveats;
};

absl::Status MissingTable(std::string_view table);

// This is why a key column is not unique, which decides the way out.
enum class KeyFault : uint8_t {
  kNoIndex,
  kPartOfKey,    // A unique key has other columns too.
  kLooseIndex,   // Its unique index is partial, deferred or of another collation.
  kPartitioned,  // Only the columns that partition a table can be unique in it.
  kNotATable,    // It is a view, or the like.
};

// `create_index` is prescribed only for kNoIndex. With any other fault it would fail, or would
// refuse rows that the table's own users mean to insert.
absl::Status KeyIsNotUnique(const Shape& shape, KeyFault fault, std::string_view create_index);

std::string QuoteIdentifier(std::string_view name);

}  // namespace weir::sql
