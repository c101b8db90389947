#include "server/drivers/sqlite/claim_table.h"

#include "absl/strings/str_replace.h"
#include "base/status.h"
#include "server/drivers/sql/claims.h"
#include "server/drivers/sql/shape.h"

namespace weir::sqlite {
namespace {

Parameter Number(uint64_t number) { return static_cast<int64_t>(number); }

absl::StatusOr<Claim> ClaimIn(const Row& row) {
  return sql::ClaimIn([&](int column) { return row.Integer(column); },
                      [&](int column) { return row.Bytes(column).value_or(""); });
}

}  // namespace

ClaimTable::ClaimTable(std::string name, std::string target, std::string expires_target)
    : name_(std::move(name)),
      target_(std::move(target)),
      expires_target_(std::move(expires_target)) {}

Store::FoundClaim ClaimTable::Read(Database& database, ClaimId id) const {
  WEIR_ASSIGN_OR_RETURN(const bool exists, Exists(database));
  Store::FoundClaim claim = std::nullopt;
  if (!exists) return claim;
  const absl::Status read = database.Query(Sql(sql::kSelectClaim), {target_, Number(id)},
                                           [&](const Row& row) { claim = ClaimIn(row); });
  WEIR_RETURN_IF_ERROR(Annotate(read, "cannot read the `claim_table`"));
  return claim;
}

absl::Status ClaimTable::CheckRivals(Database& database) const {
  WEIR_ASSIGN_OR_RETURN(const bool exists, Exists(database));
  absl::Status verdict;
  if (!exists) return verdict;
  WEIR_RETURN_IF_ERROR(
      database.Query(Sql(sql::kFindRival), {target_, expires_target_}, [&](const Row& row) {
        verdict.Update(
            sql::CheckRival(row.Bytes(0).value_or(""), row.Bytes(1).value_or(""), columns_));
      }));
  return verdict;
}

absl::Status ClaimTable::PassFence(Database& database, const Fence& fence) const {
  if (fence.kind == Fence::Kind::kNone) return absl::OkStatus();
  WEIR_ASSIGN_OR_RETURN(const std::optional<Claim> claim, Read(database, fence.claim));
  WEIR_RETURN_IF_ERROR(sql::CheckFence(claim, fence));
  if (fence.kind == Fence::Kind::kUnclaimed) {
    return expires_target_.empty() ? absl::OkStatus() : CheckRivals(database);
  }
  return database.Run(Sql(sql::kRaiseSequence),
                      {target_, Number(fence.claim), Number(fence.sequence)});
}

absl::Status ClaimTable::Swap(Database& database, ClaimId id, uint64_t expected_epoch,
                              const Claim& claim) const {
  WEIR_ASSIGN_OR_RETURN(const std::optional<Claim> old, Read(database, id));
  WEIR_RETURN_IF_ERROR(sql::CheckEpoch(old, expected_epoch));
  WEIR_RETURN_IF_ERROR(database.Run(Sql(sql::kCreateClaims)));
  WEIR_RETURN_IF_ERROR(Replace(database, target_, id, claim));
  if (!sql::IsHeldByDaemon(claim)) return absl::OkStatus();
  WEIR_RETURN_IF_ERROR(CheckRivals(database));
  if (expires_target_.empty()) return absl::OkStatus();
  return Replace(database, expires_target_, sql::MarkIndexOf(id), sql::MarkOf(claim, target_));
}

absl::Status ClaimTable::TrySwap(Database& database) const {
  WEIR_ASSIGN_OR_RETURN(const std::optional<Claim> found, Read(database, kStoreClaim));
  const Claim claim{.epoch = found.value_or(Claim()).epoch};
  WEIR_RETURN_IF_ERROR(database.Run("SAVEPOINT trial"));
  const absl::Status swapped = Swap(database, kStoreClaim, claim.epoch, claim);
  WEIR_RETURN_IF_ERROR(Annotate(swapped, "cannot write the `claim_table`"));
  return database.Run("ROLLBACK TO trial");
}

absl::StatusOr<bool> ClaimTable::Exists(Database& database) const {
  return database.Exists("SELECT 1 FROM sqlite_schema WHERE name = ?1 COLLATE NOCASE", {name_});
}

absl::Status ClaimTable::Replace(Database& database, std::string_view target, int64_t index,
                                 const Claim& claim) const {
  return database.Run(Sql(sql::kReplaceClaim),
                      {target, index, sql::kClaimFormat, Number(claim.lineage),
                       Number(claim.journal), Number(claim.started), Number(claim.epoch),
                       Number(claim.sequence), claim.layout, Number(claim.released ? 1 : 0)});
}

std::string ClaimTable::Sql(std::string_view statement) const {
  const std::string numbered = absl::StrReplaceAll(std::string(statement), {{"$", "?"}});
  return fmt::format(fmt::runtime(numbered), sql::QuoteIdentifier(name_), "INTEGER");
}

}  // namespace weir::sqlite
