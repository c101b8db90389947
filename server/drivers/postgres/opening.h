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
  Store::Guard guard;
};

// Does the work of Store::Open(), within a call of `session`. An error says how to mend it.
absl::StatusOr<Opened> Open(Session& session, const PostgresSettings& settings,
                            Store::Access access);

// Gives what must stand between GRANT and ON for a store with these settings.
std::string RightsOnTable(const TableSettings& settings, bool writes);

}  // namespace weir::postgres
