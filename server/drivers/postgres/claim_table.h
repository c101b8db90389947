#pragma once

#include <atomic>
#include <memory>
#include <string>

#include "server/drivers/postgres/catalog.h"
#include "server/drivers/sql/claims.h"

namespace weir::postgres {

// This is one store's rows in a table of claims, which need not exist. It is thread-safe.
//
// An owner's write locks the row. Writers without a claim may have no row to lock, so they share an
// advisory lock, named after the row, that a change of the claim takes alone. Another such
// lock, named after the table or the root of its partitions, keeps two stores from claiming one of
// its columns at once.
class ClaimTable {
 public:
  ClaimTable(TableName name, const Description& claimed);

  const TableName& name() const { return name_; }
  const sql::ClaimTargets& targets() const { return targets_; }

  absl::Status Create(Session& session) const;
  // Makes and replaces a claim that nobody uses. The caller must roll that back.
  absl::Status RehearseSwap(Session& session) const;

  Store::FoundClaim Read(Session& session, ClaimId id) const;
  // Fails if a daemon holds one of the columns for another store. The table must exist.
  absl::Status CheckRivals(Session& session) const;

  // These need a transaction, until whose end the claim cannot change. They fail with ABORTED as
  // Store's Write() and SwapClaim() do. The fence must not be kNone.
  absl::Status PassFence(Session& session, const Fence& fence) const;
  absl::Status Swap(Session& session, ClaimId id, uint64_t expected_epoch,
                    const Claim& claim) const;

 private:
  // Fails, once, if the table has been dropped since it was seen.
  Store::FoundClaim Select(Session& session, ClaimId id, std::string_view locking) const;
  absl::StatusOr<bool> Exists(Session& session) const;
  absl::Status CheckAliases(Session& session) const;
  void LockClaim(Session& session, ClaimId id, const char* function) const;
  Parameter LockOfTable() const;
  Statement Replace(std::string_view target, int64_t index, const Claim& claim) const;
  // Fills in a statement of sql/claims.h, whose parameters the targets follow.
  Statement On(std::string_view pattern, std::vector<Parameter> parameters,
               const std::vector<std::string>& targets) const;

  TableName name_;
  std::string root_;
  sql::ClaimTargets targets_;
  // These are the store's columns as the tables that share its rows name them.
  std::vector<std::string> aliases_;
  bool may_have_rivals_;  // The claimed table has more than a key and a value, or shares its rows.
  // Spares a look at the catalog. Copies share it.
  std::shared_ptr<std::atomic<bool>> seen_ = std::make_shared<std::atomic<bool>>(false);
};

}  // namespace weir::postgres
