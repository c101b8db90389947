#include "server/drivers/postgres/write_proof.h"

#include <algorithm>
#include <set>

#include "base/status.h"
#include "server/drivers/postgres/batch_writer.h"

namespace weir::postgres {
namespace {

constexpr const char* kLacksStandby = R"(
  SELECT current_setting('synchronous_standby_names') <> ''
         AND NOT EXISTS (SELECT FROM pg_stat_replication))";

// In these, $1 is the table's quoted name.

// Gives the commands for which row security lets this role have no row at all.
constexpr const char* kDeniedCommands = R"(
  SELECT command
  FROM (VALUES ('r', 'SELECT'), ('a', 'INSERT'), ('w', 'UPDATE')) AS commands(code, command)
  WHERE row_security_active($1::regclass) AND (
    SELECT bool_or(polpermissive AND NOT denies) IS NOT TRUE OR bool_or(denies AND NOT polpermissive)
    FROM pg_policy, LATERAL (
      SELECT pg_get_expr(CASE WHEN code = 'r' THEN polqual ELSE coalesce(polwithcheck, polqual) END,
                         polrelid) IS NOT DISTINCT FROM 'false') AS policy(denies)
    WHERE polrelid = $1::regclass AND polcmd::text IN (code, '*') AND EXISTS (
      SELECT FROM unnest(polroles) AS role
      WHERE CASE WHEN role = 0 THEN true ELSE pg_has_role(role, 'USAGE') END)))";

// Tells whether a write runs code of the application's, and whether an insert draws on a sequence.
constexpr const char* kDescribeSideEffects = R"(
  SELECT relhastriggers OR row_security_active(c.oid)
           OR EXISTS (SELECT FROM pg_attrdef WHERE adrelid = c.oid),
         EXISTS (SELECT FROM pg_attribute WHERE attrelid = c.oid AND attidentity <> '')
           OR EXISTS (SELECT FROM pg_attrdef
                      WHERE adrelid = c.oid AND pg_get_expr(adbin, adrelid) LIKE '%nextval(%')
  FROM pg_class c WHERE oid = $1::regclass)";

// Gives a text that a column of this type can hold.
std::string MadeUp(const sql::ColumnType& type) {
  if (type.kind == sql::ColumnType::Kind::kUuid) return "00000000-0000-0000-0000-000000000000";
  return type.kind == sql::ColumnType::Kind::kTimestamp ? "2000-01-01T00:00:00Z" : "0";
}

// Another record would hardly fare better: a grant, a table or a setting is missing, say.
bool IsFlaw(const absl::Status& error) {
  return absl::IsPermissionDenied(error) || absl::IsFailedPrecondition(error);
}

class Prover {
 public:
  Prover(Session& session, const PostgresSettings& settings, const Description& found,
         const Table& table)
      : session_(session), settings_(settings), found_(found), table_(table) {}

  absl::Status Prove() {
    WEIR_RETURN_IF_ERROR(CheckStandbys());
    WEIR_RETURN_IF_ERROR(CheckPolicies());
    WEIR_ASSIGN_OR_RETURN(const Result effects, Ask(kDescribeSideEffects));
    if (!effects.Flag(0, 0)) return absl::OkStatus();
    const bool inserts = settings_.owns_rows() && !effects.Flag(0, 1);
    return Annotate(Rehearse(session_, [&] { return TryRecords(inserts); }),
                    fmt::format("a trial write to table {} failed", found_.shape.table));
  }

 private:
  absl::StatusOr<Result> Ask(const char* query) {
    return session_.Query({query, {Parameter::Text(Quoted(found_.name))}});
  }

  absl::Status CheckStandbys() {
    if (!settings_.claimed) session_.Queue({fmt::format("EXPLAIN {}", kAwaitStandbys)});
    WEIR_ASSIGN_OR_RETURN(const Result lacks, session_.Query({kLacksStandby}));
    if (!lacks.Flag(0, 0)) return absl::OkStatus();
    return Unavailable(
        "the server has `synchronous_standby_names` and no standby, so it can confirm no commit");
  }

  // A table with other columns is updated first, and so takes some records without any insert.
  absl::Status CheckPolicies() {
    WEIR_ASSIGN_OR_RETURN(const Result found, Ask(kDeniedCommands));
    std::set<std::string> denied;
    for (int row = 0; row < found.rows(); ++row) denied.insert(found.Text(row, 0));
    const bool inserts =
        settings_.owns_rows() && (found_.shape.others.empty() || denied.contains("UPDATE"));
    for (const char* command : {"SELECT", inserts ? "INSERT" : "UPDATE"}) {
      if (!denied.contains(command)) continue;
      return FailedPrecondition(
          "row security lets the role {} {} no row of table {}; give it a policy that does",
          sql::QuoteIdentifier(session_.User()), command, found_.shape.table);
    }
    return absl::OkStatus();
  }

  // Writes the first rows as they are, and a row that is made up. A constraint that refuses one, or
  // a lock, proves nothing.
  absl::Status TryRecords(bool inserts) {
    session_.Queue({"SET LOCAL lock_timeout = 1"});
    WEIR_ASSIGN_OR_RETURN(const auto samples, session_.TryEach({table_.Sample()}));
    const absl::StatusOr<Result>& sample = samples.front();
    if (IsFlaw(sample.status())) return sample.status();
    const std::string value = MadeUp(found_.shape.value_type);
    std::vector<Statement> trials;
    const auto add = [&](const Item& item) { trials.push_back(table_.Write({&item, 1})); };
    for (int row = 0; sample.ok() && row < sample->rows(); ++row) {
      const std::string key = sample->Text(row, 0);
      if (key.size() <= kMaxKeyBytes) add(Item(key, sample->Bytes(row, 1).value_or(value)));
    }
    if (inserts) add(Item(MadeUp(found_.shape.key_type), value));
    WEIR_ASSIGN_OR_RETURN(const auto tried, session_.TryEach(std::move(trials)));
    const bool hopeless = !tried.empty() && std::ranges::all_of(tried, [](const auto& trial) {
      return IsFlaw(trial.status());
    });
    return hopeless ? tried.front().status() : absl::OkStatus();
  }

  Session& session_;
  const PostgresSettings& settings_;
  const Description& found_;
  const Table& table_;
};

}  // namespace

absl::Status Rehearse(Session& session, absl::FunctionRef<absl::Status()> work) {
  session.Queue({"SAVEPOINT rehearsal"});
  absl::Status status = work();
  session.Queue({"ROLLBACK TO rehearsal"});
  return status;
}

absl::Status ProveWrites(Session& session, const PostgresSettings& settings,
                         const Description& found, const Table& table) {
  return Prover(session, settings, found, table).Prove();
}

}  // namespace weir::postgres
