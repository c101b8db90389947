#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "server/drivers/sql/column_type.h"
#include "server/drivers/sql/expiry.h"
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
  // Takes the named columns from `columns`, or says which is missing. The last name may be empty.
  static absl::StatusOr<Shape> Of(std::string table, std::vector<Column> columns,
                                  std::string_view key_column, std::string_view value_column,
                                  std::string_view expires_column);
  // Reads what Describe() gave. It is good only for validation, and null if a type is unknown.
  static std::unique_ptr<Schema> From(const Terms& terms);

  Spelling SpellKey(std::string_view bytes) const override;
  Spelling SpellValue(std::string_view bytes) const override;
  bool RewritesValues() const override { return value_type.Rewrites(); }
  absl::Status CheckBlocks(BlockRule::By by) const override;
  absl::Status CheckExpiry() const override;
  absl::Status CheckListing() const override;
  std::string_view KeyType() const override { return key_type.Name(); }
  std::string_view KeyColumn() const override;
  std::string_view ExpiresColumn() const override;
  Terms Describe() const override;

  // Says why the table cannot be written under these settings, or else adds to `caveats`.
  absl::Status PrepareToWrite(const TableSettings& settings);

  std::string table;  // Messages use it.
  Column key;
  Column value;
  std::optional<Column> expires;
  std::vector<Column> others;
  ColumnType key_type;
  ColumnType value_type;
  ExpiryType expires_type = ExpiryType::kMilliseconds;
  bool deadlines_beside = false;  // Another table keeps them, in the place of `expires`.
  bool lists = true;              // It is false for what an older daemon has described.
  absl::Status prefix_scans;      // It fails unless an index has the keys in byte order.
  std::vector<std::string> caveats;
};

absl::Status MissingTable(std::string_view table);

// These say what is wrong with the `expires_column`, which `shape` must have.
absl::Status UnfitForDeadlines(const Shape& shape, std::string_view why);
absl::Status HoldsSeconds(const Shape& shape);
// `index` is what stands between CREATE INDEX and the columns.
std::string CreateDeadlineIndex(std::string_view index, std::string_view expires_column,
                                std::string_view key_column);
std::string MissingDeadlineIndex(const Shape& shape, std::string_view index);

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
