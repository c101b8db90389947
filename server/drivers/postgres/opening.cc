#include "server/drivers/postgres/opening.h"

#include "base/status.h"
#include "server/drivers/postgres/write_proof.h"

namespace weir::postgres {
namespace {

using Access = Store::Access;
using sql::QuoteIdentifier;

// Of two sessions that create one table at once, even with IF NOT EXISTS, one would fail.
constexpr uint64_t kCreationLock = 0x77656972;  // "weir"

class Opener {
 public:
  Opener(Session& session, const PostgresSettings& settings, Access access)
      : session_(session), settings_(settings), access_(access) {}

  // kCheck does all that kWrite does, and leaves it to be rolled back.
  absl::StatusOr<Opened> Open() {
    session_.BeginTransaction();
    WEIR_ASSIGN_OR_RETURN(const TableName name, FindOrCreateTable());
    WEIR_ASSIGN_OR_RETURN(Description found, Describe(session_, name, settings_));
    if (writes()) WEIR_RETURN_IF_ERROR(found.shape.PrepareToWrite(settings_));
    const std::string& schema =
        settings_.claim_schema.empty() ? name.schema : settings_.claim_schema;
    Opened opened{access_, found.shape, Table(found, settings_),
                  ClaimTable({schema, settings_.claim_table}, found)};
    if (!writes()) {
      WEIR_RETURN_IF_ERROR(CheckReads(opened.table, found));
      return opened;
    }
    WEIR_RETURN_IF_ERROR(CheckWrites(opened.table, found));
    if (settings_.claimed) WEIR_RETURN_IF_ERROR(SetUpClaims(opened.claims));
    WEIR_RETURN_IF_ERROR(ProveWrites(session_, settings_, found, opened.table));
    // A commit may wait for a standby, so there is none without need.
    if (created_ && access_ == Access::kWrite) WEIR_RETURN_IF_ERROR(session_.Commit());
    return opened;
  }

 private:
  bool writes() const { return access_ != Access::kRead; }

  absl::StatusOr<TableName> FindOrCreateTable() {
    WEIR_ASSIGN_OR_RETURN(std::optional<TableName> name, FindTable(session_, settings_.table));
    if (!name && settings_.create && writes()) {
      WEIR_RETURN_IF_ERROR(Annotate(CreateTable(), "cannot create " + Shown(settings_.table)));
      WEIR_ASSIGN_OR_RETURN(name, FindTable(session_, settings_.table));
    }
    if (!name) return sql::MissingTable(Shown(settings_.table));
    return *name;
  }

  absl::Status CreateTable() {
    BeginCreation();
    return session_.Run({fmt::format(
        "CREATE TABLE IF NOT EXISTS {}({} bytea PRIMARY KEY, {} bytea)", Quoted(settings_.table),
        QuoteIdentifier(settings_.key_column), QuoteIdentifier(settings_.value_column))});
  }

  void BeginCreation() {
    created_ = true;
    session_.Queue({"SELECT pg_advisory_xact_lock($1)", {Parameter::Number(kCreationLock)}});
  }

  std::string RightsToRead() const {
    return fmt::format("SELECT ({}, {})", QuoteIdentifier(settings_.key_column),
                       QuoteIdentifier(settings_.value_column));
  }

  absl::Status CheckReads(const Table& table, const Description& found) {
    return NameGrant(session_.Run(table.TrialLoad({})), RightsToRead(), found.name);
  }

  absl::Status CheckWrites(const Table& table, const Description& found) {
    const std::string rights = settings_.owns_rows()
                                   ? "SELECT, INSERT, UPDATE, DELETE"
                                   : fmt::format("{}, UPDATE ({})", RightsToRead(),
                                                 QuoteIdentifier(settings_.value_column));
    const absl::Status usable = Rehearse(session_, [&] { return session_.Run(table.Write({})); });
    WEIR_RETURN_IF_ERROR(NameGrant(usable, rights, found.name));
    return settings_.owns_rows() ? CheckSequences(session_, found) : absl::OkStatus();
  }

  absl::Status SetUpClaims(const ClaimTable& claims) {
    WEIR_ASSIGN_OR_RETURN(const std::optional<TableName> found, FindTable(session_, claims.name()));
    if (!found) {
      BeginCreation();
      WEIR_RETURN_IF_ERROR(Annotate(
          claims.Create(session_),
          fmt::format("the `claim_table` {} is missing (docs/stores.md has its DDL), and cannot be "
                      "created",
                      Shown(claims.name()))));
    }
    const absl::Status swapped = Rehearse(session_, [&] { return claims.RehearseSwap(session_); });
    const absl::Status usable = NameGrant(swapped, "SELECT, INSERT, UPDATE", claims.name());
    WEIR_RETURN_IF_ERROR(Annotate(usable, "cannot write the `claim_table`"));
    return claims.Read(session_, kStoreClaim).status();
  }

  absl::Status NameGrant(const absl::Status& status, std::string_view rights,
                         const TableName& table) const {
    if (!absl::IsPermissionDenied(status)) return status;
    return FailedPrecondition("{}; run: GRANT {} ON {} TO {}", MessageOf(status), rights,
                              Quoted(table), QuoteIdentifier(session_.User()));
  }

  Session& session_;
  const PostgresSettings& settings_;
  const Access access_;
  bool created_ = false;
};

}  // namespace

absl::StatusOr<Opened> Open(Session& session, const PostgresSettings& settings, Access access) {
  return Opener(session, settings, access).Open();
}

}  // namespace weir::postgres
