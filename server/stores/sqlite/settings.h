#pragma once

#include <string>
#include <string_view>

#include "server/stores/settings.h"

namespace weir {

// A table of a SQLite file, in WAL mode with every commit synced. A transaction counts as one
// request. The store keeps to the file that it opened: while the path names another or none, every
// call fails with UNAVAILABLE.
struct SqliteSettings final : StoreSettings {
  static constexpr std::string_view kTable = "kv";

  explicit SqliteSettings(std::string path) : path(std::move(path)) {}

  std::string Location() const override;
  std::unique_ptr<Store> MakeStore() const override;

  std::string path;
  std::string claim_table = "weir_claims";
};

}  // namespace weir
