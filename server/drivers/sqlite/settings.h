#pragma once

#include <string>

#include "server/drivers/sql/table_settings.h"

namespace weir {

// This store is a column of a SQLite table, in WAL mode with every commit synced. A batch counts as
// one request. Stores that share a file write through one connection. The store keeps to the file
// that it opened: while the path names another or none, every call fails with UNAVAILABLE.
struct SqliteSettings final : TableSettings {
  explicit SqliteSettings(std::string path) : path(std::move(path)) { create = true; }

  std::string Location() const override;
  std::string DeadlineLocation() const override { return LocationOfDeadlines(*this); }
  std::unique_ptr<Store> MakeStore() const override;

  std::string path;
};

}  // namespace weir
