#pragma once

#include <memory>
#include <string>
#include <variant>

#include "server/cache/store.h"

namespace weir {

struct SqliteSettings {
  static constexpr std::string_view kTable = "kv";

  std::string path;
  std::string claim_table = "weir_claims";
};

// Where a store keeps its keys and how to reach it: one alternative for each kind.
using StoreSettings = std::variant<SqliteSettings>;

// What Store::Location() will give: equal for two spellings of one place. It may look at files.
std::string LocationOf(const StoreSettings& settings);

// Touches nothing until it is opened. Destroying it fails the calls that are under way, and waits
// for its threads.
std::unique_ptr<Store> MakeStore(const StoreSettings& settings);

}  // namespace weir
