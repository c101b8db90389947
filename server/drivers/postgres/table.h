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

  // One key's error fails the whole statement.
  Store::Loaded Load(Session& session, const std::vector<std::string>& keys,
                     size_t max_bytes) const;
  Store::LoadedBlock LoadBlock(Session& session, const Block& block, size_t max_items,
                               size_t max_bytes) const;

  // Fails as a load of these keys would, but gives no values.
  Statement TrialLoad(const std::vector<std::string>& keys) const;
  // Gives the keys of the first few rows, and those of their values that are short.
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

  sql::Shape shape_;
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
