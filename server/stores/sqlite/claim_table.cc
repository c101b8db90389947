#include "server/stores/sqlite/claim_table.h"

#include "base/status.h"

namespace weir::sqlite {
namespace {

// Of a claim's row, and of the table that it claims.
constexpr int64_t kFormat = 1;
// A daemon that owns all of a table's keys is its partition 0.
constexpr int64_t kPartition = 0;

constexpr std::string_view kCreate = R"(CREATE TABLE IF NOT EXISTS {}(
  target TEXT NOT NULL,
  partition_index INTEGER NOT NULL,
  format INTEGER NOT NULL,
  lineage INTEGER NOT NULL,
  journal INTEGER NOT NULL,
  started INTEGER NOT NULL,
  epoch INTEGER NOT NULL,
  sequence INTEGER NOT NULL,
  layout TEXT NOT NULL,
  released INTEGER NOT NULL,
  PRIMARY KEY (target, partition_index)))";
constexpr std::string_view kSelect = R"(
  SELECT format, lineage, journal, started, epoch, sequence, layout, released
  FROM {} WHERE target = ?1 AND partition_index = ?2)";
constexpr std::string_view kReplace = R"(
  REPLACE INTO {}(target, partition_index, format, lineage, journal, started, epoch, sequence,
                  layout, released)
  VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?))";
constexpr std::string_view kRaiseSequence =
    "UPDATE {} SET sequence = ?3 WHERE target = ?1 AND partition_index = ?2 AND sequence < ?3";

Parameter Number(uint64_t number) { return static_cast<int64_t>(number); }

Claim ClaimIn(const Row& row) {
  const auto number = [&](int column) { return static_cast<uint64_t>(row.Integer(column)); };
  return {.lineage = number(1),
          .journal = number(2),
          .started = number(3),
          .epoch = number(4),
          .sequence = number(5),
          .layout = std::string(row.Bytes(6).value_or("")),
          .released = number(7) != 0};
}

absl::Status CheckEpoch(const std::optional<Claim>& claim, uint64_t expected) {
  const uint64_t epoch = claim ? claim->epoch : 0;
  if (epoch == expected) return absl::OkStatus();
  return absl::AbortedError(fmt::format("the claim's epoch is {}, not {}", epoch, expected));
}

}  // namespace

ClaimTable::ClaimTable(std::string name, std::string target)
    : name_(std::move(name)), target_(std::move(target)) {}

Store::FoundClaim ClaimTable::Read(Database& database) const {
  std::optional<Claim> claim;
  WEIR_ASSIGN_OR_RETURN(
      const bool exists,
      database.Exists("SELECT 1 FROM sqlite_schema WHERE name = ?1 COLLATE NOCASE", {name_}));
  if (!exists) return claim;
  int64_t format = kFormat;
  const absl::Status read =
      database.Query(Sql(kSelect), {target_, kPartition}, [&](const Row& row) {
        format = row.Integer(0);
        claim = ClaimIn(row);
      });
  WEIR_RETURN_IF_ERROR(Annotate(read, "cannot read the `claim_table`"));
  if (format == kFormat) return claim;
  return FailedPrecondition("the claim has format {}, and this version of Weir knows only {}",
                            format, kFormat);
}

absl::Status ClaimTable::PassFence(Database& database, const Fence& fence) const {
  if (fence.kind == Fence::Kind::kNone) return absl::OkStatus();
  WEIR_ASSIGN_OR_RETURN(const std::optional<Claim> claim, Read(database));
  if (fence.kind == Fence::Kind::kUnclaimed) {
    if (!claim || claim->released) return absl::OkStatus();
    return absl::AbortedError("another daemon has claimed the store");
  }
  WEIR_RETURN_IF_ERROR(CheckEpoch(claim, fence.epoch));
  if (claim && claim->sequence < fence.confirmed) {
    return absl::AbortedError("the store has lost a write that it confirmed");
  }
  return database.Run(Sql(kRaiseSequence), {target_, kPartition, Number(fence.sequence)});
}

absl::Status ClaimTable::Swap(Database& database, uint64_t expected_epoch,
                              const Claim& claim) const {
  WEIR_ASSIGN_OR_RETURN(const std::optional<Claim> old, Read(database));
  WEIR_RETURN_IF_ERROR(CheckEpoch(old, expected_epoch));
  WEIR_RETURN_IF_ERROR(database.Run(Sql(kCreate)));
  return database.Run(Sql(kReplace),
                      {target_, kPartition, kFormat, Number(claim.lineage), Number(claim.journal),
                       Number(claim.started), Number(claim.epoch), Number(claim.sequence),
                       claim.layout, Number(claim.released ? 1 : 0)});
}

std::string ClaimTable::Sql(std::string_view statement) const {
  return fmt::format(fmt::runtime(statement), QuoteIdentifier(name_));
}

}  // namespace weir::sqlite
