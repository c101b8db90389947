#pragma once

#include <string>
#include <string_view>

#include "server/drivers/sqlite/database.h"

namespace weir::sqlite {

// This is one column's rows in a table of claims, which its first row creates. It is immutable.
class ClaimTable {
 public:
  // The targets name what is claimed, as "table.column". The second may be empty.
  ClaimTable(std::string name, std::string target, std::string expires_target);

  Store::FoundClaim Read(Database& database, ClaimId id) const;
  // It must be told the target of each of the table's columns but the value.
  void AddColumn(std::string target) { columns_.push_back(std::move(target)); }
  // Fails if a daemon holds one of the columns for another store.
  absl::Status CheckRivals(Database& database) const;

  // These need a write transaction, and fail with ABORTED as Store's Write() and SwapClaim() do.
  absl::Status PassFence(Database& database, const Fence& fence) const;
  absl::Status Swap(Database& database, ClaimId id, uint64_t expected_epoch,
                    const Claim& claim) const;
  // Fails if Swap() would, whatever the claim. Needs a write transaction, and changes nothing.
  absl::Status TrySwap(Database& database) const;

 private:
  absl::StatusOr<bool> Exists(Database& database) const;
  absl::Status Replace(Database& database, std::string_view target, int64_t index,
                       const Claim& claim) const;
  // Fills in a statement of sql/claims.h for this table.
  std::string Sql(std::string_view statement) const;

  const std::string name_;
  const std::string target_;
  const std::string expires_target_;
  std::vector<std::string> columns_;
};

}  // namespace weir::sqlite
