#pragma once

#include <string>

#include "base/time.h"
#include "server/drivers/sql/shape.h"

namespace weir {

// This store is some columns of a SQLite table, in WAL mode with every commit synced. A batch
// counts as one request. Stores that share a file write through one connection. The store keeps to
// the file that it opened: while the path names another or none, every call fails with UNAVAILABLE.
struct SqliteSettings final : TableSettings {
  explicit SqliteSettings(std::string path) : path(std::move(path)) { create = true; }

  std::string LocationOf(const std::string& column) const override;
  std::unique_ptr<Store> MakeStore() const override;
  // Reads the definition of `table`, and changes nothing. It blocks.
  absl::StatusOr<sql::Survey> Survey(Time deadline) const;

  std::string path;
};

}  // namespace weir
