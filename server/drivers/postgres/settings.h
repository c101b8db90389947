#pragma once

#include <string>

#include "server/drivers/postgres/address.h"
#include "server/drivers/sql/table_settings.h"

namespace weir {

// This store is a column of a PostgreSQL table. Each statement on that table counts as one request.
struct PostgresSettings final : TableSettings {
  std::string Location() const override;
  std::unique_ptr<Store> MakeStore() const override;

  postgres::Address address;
  size_t connections = 6;             // At most so many are open at once.
  size_t max_value = kMaxValueBytes;  // A longer value is not fetched.
  bool claimed = true;  // Opening it for writing needs a claim table that can be written.
};

}  // namespace weir
