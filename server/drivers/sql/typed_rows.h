#pragma once

#include <memory>

#include "server/drivers/sql/shape.h"

namespace weir::sql {

// Gives the rows of these columns, in which each change does what it would in SQL.
std::shared_ptr<const RowSchema> MakeRowSchema(std::vector<Column> columns, bool owns_rows,
                                               size_t max_bytes);

}  // namespace weir::sql
