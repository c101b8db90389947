#pragma once

#include <string>
#include <string_view>

#include "server/drivers/sqlite/database.h"

namespace weir::sqlite {

// This is one column's rows in a table of claims, which its first row creates. It is immutable.
class ClaimTable {
 public:
  // `target` names what is claimed, as "table.column".
  ClaimTable(std::string name, std::string target);

  Store::FoundClaim Read(Database& database, ClaimId id) const;

  // These need a write transaction, and fail with ABORTED as Store's Write() and SwapClaim() do.
  absl::Status PassFence(Database& database, const Fence& fence) const;
  absl::Status Swap(Database& database, ClaimId id, uint64_t expected_epoch,
                    const Claim& claim) const;
  // Fails if Swap() would, whatever the claim. Needs a write transaction, and changes nothing.
  absl::Status TrySwap(Database& database) const;

 private:
  // Fills in a statement of sql/claims.h for this table.
  std::string Sql(std::string_view statement) const;

  const std::string name_;
  const std::string target_;
};

}  // namespace weir::sqlite
