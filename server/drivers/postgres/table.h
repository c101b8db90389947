#pragma once

#include <span>
#include <string>
#include <vector>

#include "server/drivers/postgres/catalog.h"
#include "server/drivers/postgres/settings.h"

namespace weir::postgres {

// This has the statements on the table of keys and values, one for each call. It is immutable, so
// connections share one.
class Table {
 public:
  Table(const Description& table, const PostgresSettings& settings);

  const sql::Shape& shape() const { return table_.shape; }
  ByteOrder byte_order() const { return table_.byte_order; }
  size_t max_value() const { return max_value_; }

  // Puts this table's names into a statement. Parts in [[ ]] are for a table with deadlines.
  std::string Fill(std::string_view pattern, std::string_view rows = "") const;
  // A statement must cast this to {key_type}.
  Parameter Key(std::string_view key) const;
  // Reads a cell of {read_expires}, which a table without deadlines does not have.
  Expiry ExpiryIn(const Result& result, int row, int column) const;

  // One key's error fails the whole statement.
  Store::Loaded Load(Session& session, const std::vector<std::string>& keys,
                     size_t max_bytes) const;
  Store::LoadedBlock LoadBlock(Session& session, const Block& block, size_t max_items,
                               size_t max_bytes) const;

  // Fails as a load of these keys would, but gives no values.
  Statement TrialLoad(const std::vector<std::string>& keys) const;
  // Gives the keys of the first few rows, those of their values that are short, and any deadlines.
  Statement Sample() const { return {sample_}; }

  // Fails with INVALID_ARGUMENT if the table refuses one of the items.
  Statement Write(std::span<const Item> items) const;
  // Reads the result of a Write() of so many items.
  std::vector<absl::Status> OutcomesIn(const Result& written, size_t items) const;
  // Gives the place, from 1, of each key whose row another session has locked. It locks the rest.
  Statement FindLocked(const std::vector<std::string>& keys) const;

 private:
  Parameter Keys(const std::vector<std::string>& keys) const;
  Statement LoadStatement(const std::vector<std::string>& keys, size_t max_bytes) const;
  Statement BlockStatement(const Block& block, size_t max_items, size_t max_bytes) const;

  Description table_;
  bool owns_rows_;
  size_t max_value_;
  std::string load_;
  std::string load_one_;
  std::string load_listed_;
  std::string load_between_;
  std::string write_;
  std::string find_locked_;
  std::string sample_;
};

}  // namespace weir::postgres
