#pragma once

#include <string>
#include <string_view>

#include "server/drivers/sql/claims.h"
#include "server/drivers/sqlite/database.h"

namespace weir::sqlite {

// This is one store's rows in a table of claims, which its first row creates. It is immutable.
class ClaimTable {
 public:
  ClaimTable() = default;
  ClaimTable(std::string name, const sql::Shape& claimed);

  const std::string& name() const { return name_; }
  const sql::ClaimTargets& targets() const { return targets_; }

  Store::FoundClaim Read(Database& database, ClaimId id) const;
  // Fails if a daemon holds one of the columns for another store.
  absl::Status CheckRivals(Database& database) const;

  // These need a write transaction, and fail with ABORTED as Store's Write() and SwapClaim() do.
  absl::Status PassFence(Database& database, const Fence& fence) const;
  absl::Status Swap(Database& database, ClaimId id, uint64_t expected_epoch,
                    const Claim& claim) const;
  // Fails if Swap() would, whatever the claim. Needs a write transaction, and changes nothing.
  absl::Status TrySwap(Database& database) const;

  // No trigger can tell one connection from another. So a guard lets a write pass while the claim
  // table has a row with this target, which is there only within Weir's own transactions.
  std::string PassTarget() const;
  absl::Status SetPass(Database& database, bool present) const;
  // Fills in a statement of sql/claims.h for this table, with {1} standing for `list`.
  std::string Sql(std::string_view statement, std::string_view list = "INTEGER") const;

 private:
  absl::StatusOr<bool> Exists(Database& database) const;
  absl::Status Replace(Database& database, std::string_view target, int64_t index,
                       const Claim& claim) const;
  // Runs a statement of sql/claims.h, whose parameters the targets follow.
  absl::Status Query(Database& database, std::string_view statement,
                     std::vector<Parameter> parameters, const std::vector<std::string>& targets,
                     absl::FunctionRef<void(const Row&)> visit) const;

  std::string name_;
  std::string table_;
  sql::ClaimTargets targets_;
};

// Names what is claimed, as "table.column". SQLite ignores the case of names.
std::string TargetOf(std::string_view table, std::string_view column);

}  // namespace weir::sqlite
