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

ClaimTable::ClaimTable(std::string name, std::string target)
    : name_(std::move(name)), target_(std::move(target)) {}

Store::FoundClaim ClaimTable::Read(Database& database, ClaimId id) const {
  WEIR_ASSIGN_OR_RETURN(
      const bool exists,
      database.Exists("SELECT 1 FROM sqlite_schema WHERE name = ?1 COLLATE NOCASE", {name_}));
  Store::FoundClaim claim = std::nullopt;
  if (!exists) return claim;
  const absl::Status read = database.Query(Sql(sql::kSelectClaim), {target_, Number(id)},
                                           [&](const Row& row) { claim = ClaimIn(row); });
  WEIR_RETURN_IF_ERROR(Annotate(read, "cannot read the `claim_table`"));
  return claim;
}

absl::Status ClaimTable::PassFence(Database& database, const Fence& fence) const {
  if (fence.kind == Fence::Kind::kNone) return absl::OkStatus();
  WEIR_ASSIGN_OR_RETURN(const std::optional<Claim> claim, Read(database, fence.claim));
  WEIR_RETURN_IF_ERROR(sql::CheckFence(claim, fence));
  if (fence.kind == Fence::Kind::kUnclaimed) return absl::OkStatus();
  return database.Run(Sql(sql::kRaiseSequence),
                      {target_, Number(fence.claim), Number(fence.sequence)});
}

absl::Status ClaimTable::Swap(Database& database, ClaimId id, uint64_t expected_epoch,
                              const Claim& claim) const {
  WEIR_ASSIGN_OR_RETURN(const std::optional<Claim> old, Read(database, id));
  WEIR_RETURN_IF_ERROR(sql::CheckEpoch(old, expected_epoch));
  WEIR_RETURN_IF_ERROR(database.Run(Sql(sql::kCreateClaims)));
  return database.Run(Sql(sql::kReplaceClaim),
                      {target_, Number(id), sql::kClaimFormat, Number(claim.lineage),
                       Number(claim.journal), Number(claim.started), Number(claim.epoch),
                       Number(claim.sequence), claim.layout, Number(claim.released ? 1 : 0)});
}

absl::Status ClaimTable::TrySwap(Database& database) const {
  WEIR_ASSIGN_OR_RETURN(const std::optional<Claim> found, Read(database, kStoreClaim));
  const Claim claim = found.value_or(Claim());
  WEIR_RETURN_IF_ERROR(database.Run("SAVEPOINT trial"));
  const absl::Status swapped = Swap(database, kStoreClaim, claim.epoch, claim);
  WEIR_RETURN_IF_ERROR(Annotate(swapped, "cannot write the `claim_table`"));
  return database.Run("ROLLBACK TO trial");
}

std::string ClaimTable::Sql(std::string_view statement) const {
  const std::string numbered = absl::StrReplaceAll(std::string(statement), {{"$", "?"}});
  return fmt::format(fmt::runtime(numbered), sql::QuoteIdentifier(name_), "INTEGER");
}

}  // namespace weir::sqlite
