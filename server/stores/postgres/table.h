#pragma once

#include <span>
#include <string>
#include <vector>

#include "server/stores/postgres/catalog.h"

namespace weir::postgres {

// The statements on the table of keys and values: one for each call. Immutable, so connections
// share one.
class Table {
 public:
  Table(const Description& table, bool owns_rows);

  // These fail if the role or the table would not allow the statements. They change nothing.
  absl::Status ValidateReads(Session& session) const;
  absl::Status ValidateWrites(Session& session) const;

  Store::Loaded Load(Session& session, const std::vector<std::string>& keys,
                     size_t max_bytes) const;
  Store::LoadedBlock LoadBlock(Session& session, const Block& block, size_t max_items,
                               size_t max_bytes) const;

  // Gives an outcome for each item. Fails with INVALID_ARGUMENT if the table refuses one of them.
  Store::Written Write(Session& session, std::span<const Item> items) const;

 private:
  Parameter Keys(const std::vector<std::string>& keys) const;
  Statement BlockStatement(const Block& block, size_t max_items, size_t max_bytes) const;
  Statement WriteStatement(std::span<const Item> items) const;

  sql::Shape shape_;
  bool owns_rows_;
  std::string load_;
  std::string load_listed_;
  std::string load_between_;
  std::string write_;
};

}  // namespace weir::postgres
