#pragma once

#include "server/drivers/postgres/claim_table.h"
#include "server/drivers/postgres/settings.h"
#include "server/drivers/postgres/table.h"

namespace weir::postgres {

// The connections of an open store share this.
struct Opened {
  Store::Access access;
  sql::Shape shape;
  Table table;
  ClaimTable claims;
};

// Does the work of Store::Open(), within a call of `session`. An error says how to mend it.
absl::StatusOr<Opened> Open(Session& session, const PostgresSettings& settings,
                            Store::Access access);

}  // namespace weir::postgres
