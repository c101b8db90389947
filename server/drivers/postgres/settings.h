#pragma once

#include <string>

#include "server/drivers/postgres/address.h"
#include "server/drivers/sql/table_settings.h"

namespace weir {

// This store is a column of a PostgreSQL table. Each statement on that table counts as one request.
struct PostgresSettings final : TableSettings {
  std::string Location() const override;
  std::string DeadlineLocation() const override { return LocationOfDeadlines(*this); }
  std::unique_ptr<Store> MakeStore() const override;

  postgres::Address address;
  size_t connections = 6;  // At most so many are open at once.
};

}  // namespace weir
