#pragma once

#include <memory>
#include <string>

#include "server/config/section.h"
#include "server/drivers/sql/table_settings.h"
#include "server/keyspace/row.h"

// These read the keys that only one kind of store has.

namespace weir::config {

// A store's defaults may depend on these.
struct Surroundings {
  std::string name;
  std::string data_dir;
  size_t max_value = 0;
  bool claimed = false;  // The daemon is to hold the store's claim.
  RowColumns& columns;   // A kind that has rows sets these, for the cache.
};

// It may be null after a fault.
using SharedSettings = std::shared_ptr<const StoreSettings>;
using ReadKind = SharedSettings (*)(Section& store, const Surroundings& around);

SharedSettings ReadSqlite(Section& store, const Surroundings& around);
SharedSettings ReadPostgres(Section& store, const Surroundings& around);
SharedSettings ReadS3(Section& store, const Surroundings& around);
SharedSettings ReadGrpc(Section& store, const Surroundings& around);

// Takes TABLE or SCHEMA.TABLE.
absl::StatusOr<TableName> ParseTable(std::string_view text);

}  // namespace weir::config
