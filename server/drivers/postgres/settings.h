#pragma once

#include <string>

#include "base/time.h"
#include "server/drivers/postgres/address.h"
#include "server/drivers/sql/shape.h"

namespace weir {

// This store is some columns of a PostgreSQL table. Each statement on that table counts as one
// request.
struct PostgresSettings final : TableSettings {
  std::string LocationOf(const std::string& column) const override;
  std::unique_ptr<Store> MakeStore() const override;
  // Reads the definition of `table`, and changes nothing. It blocks.
  absl::StatusOr<sql::Survey> Survey(Time deadline) const;

  postgres::Address address;
  size_t connections = 6;  // At most so many are open at once.
};

}  // namespace weir
