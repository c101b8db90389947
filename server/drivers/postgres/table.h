#pragma once

#include <span>
#include <string>
#include <vector>

#include "server/drivers/postgres/catalog.h"
#include "server/drivers/postgres/settings.h"

namespace weir::postgres {

// This has the statements that read the table, and the parts from which the others are made. It is
// immutable, so connections share one.
class Table {
 public:
  Table(Description table, PostgresSettings settings);

  const sql::Shape& shape() const { return table_.shape; }
  const PostgresSettings& settings() const { return settings_; }
  const TableName& name() const { return table_.name; }
  const std::vector<TableName>& partitions() const { return table_.partitions; }
  ByteOrder byte_order() const { return table_.byte_order; }

  // Puts this table's names into a statement. Parts in [[ ]] are for a table with deadlines.
  // {read_key} and {read_value} are one cell each, which KeyIn() and ValueIn() read.
  std::string Fill(std::string_view pattern, std::string_view rows = "") const;
  // Fills in the pattern for each column of the key from `first` up to `end`, and joins the
  // results. In it {cell} is that column of the row `t`, {i} its index, {type} what a parameter
  // must be cast to, and {parameter} is $3 for the first column, $4 for the second, and so on.
  std::string EachKey(std::string_view pattern, std::string_view separator, size_t first = 0,
                      size_t end = SIZE_MAX) const;
  // Gives an array for each column of the key.
  std::vector<Parameter> KeyArrays(std::span<const std::string_view> keys) const;

  // It is empty if a part of the key is NULL.
  std::string KeyIn(const Result& result, int row, int column) const;
  // The result may point to `buffer`.
  absl::StatusOr<Cell> ValueIn(const Result& result, int row, int column,
                               std::string& buffer) const;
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
  Statement Sample() const;
  // Gives the place, from 1, of each key whose row another session has locked. It locks the rest.
  Statement FindLocked(const std::vector<std::string>& keys) const;

 private:
  // Gives a statement whose parameters are two numbers and the keys.
  Statement WithKeys(std::string sql, uint64_t first, uint64_t second,
                     const std::vector<std::string>& keys) const;
  Statement LoadStatement(const std::vector<std::string>& keys, size_t max_bytes) const;
  Statement BlockStatement(const Block& block, size_t max_items, size_t max_bytes) const;
  std::string GivenKeys() const;

  Description table_;
  PostgresSettings settings_;
  std::string read_key_;
  std::string read_value_;
  size_t max_read_;  // No longer cell of {read_value} is sent.
  std::string load_;
  std::string load_one_;
};

}  // namespace weir::postgres
