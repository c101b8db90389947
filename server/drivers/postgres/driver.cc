#include <random>

#include "base/status.h"
#include "server/drivers/pooled_store.h"
#include "server/drivers/postgres/batch_writer.h"
#include "server/drivers/postgres/errors.h"
#include "server/drivers/postgres/session_pool.h"
#include "server/drivers/sql/table_driver.h"

namespace weir::postgres {
namespace {

using Access = Store::Access;

// A row that stays locked is in batch after batch. After one has waited for it in vain, those that
// follow within this time do not.
constexpr Duration kImpatience = std::chrono::seconds(5);

uint64_t RandomLock() {
  std::random_device random;
  return std::uniform_int_distribution<uint64_t>(0, INT64_MAX)(random);
}

// Of a whole call, an error either may pass, or is the fence's, or needs the operator.
absl::Status AsCallError(const absl::Status& error) {
  if (IsObstacle(error)) return AsUnavailable(error);
  if (error.ok() || absl::IsUnavailable(error) || absl::IsAborted(error)) return error;
  return absl::FailedPreconditionError(error.message());
}

class PostgresDriver final : public sql::TableDriver<Opened> {
 public:
  explicit PostgresDriver(PostgresSettings settings) : settings(std::move(settings)) {}

  std::string Location() const override { return location_; }
  // The rest of a transaction costs as much as some hundreds of rows. Loads leave one connection
  // for writes and one for the claim, if there are enough.
  Store::Traits GetTraits() const override {
    return {.items_per_write = 4000,
            .concurrent_loads = std::max<size_t>(settings.connections, 3) - 2};
  }
  std::unique_ptr<Connection> NewConnection() override;

  const PostgresSettings settings;
  const uint64_t turn = RandomLock();
  SessionPool sessions{settings.address, settings.connections};

 private:
  const std::string location_ = settings.Location();
};

// Borrows a session for each call.
class PostgresConnection final : public Connection {
 public:
  explicit PostgresConnection(PostgresDriver& driver) : driver_(driver) {}

  absl::Status Open(Access access, const CallLimit& limit) override {
    WEIR_ASSIGN_OR_RETURN(const SessionPool::Lease session,
                          driver_.sessions.Borrow(limit, /*writable=*/access != Access::kRead));
    absl::StatusOr<Opened> opened = postgres::Open(*session, driver_.settings, access);
    if (opened.ok()) driver_.set_opened(*opened);
    return AsCallError(opened.status());
  }

  Store::Loaded Load(const std::vector<std::string>& keys, size_t max_bytes,
                     const CallLimit& limit) override {
    return Call<Store::Loaded>(limit, [&](Session& session, const Opened& opened) {
      driver_.CountRead();
      Store::Loaded loaded = opened.table.Load(session, keys, max_bytes);
      if (loaded.ok() || absl::IsUnavailable(loaded.status())) return loaded;
      return LoadReadable(session, opened.table, keys, max_bytes);
    });
  }

  Store::LoadedBlock LoadBlock(const Block& block, size_t max_items, size_t max_bytes,
                               const CallLimit& limit) override {
    return Call<Store::LoadedBlock>(limit, [&](Session& session, const Opened& opened) {
      driver_.CountRead();
      Store::LoadedBlock loaded = opened.table.LoadBlock(session, block, max_items, max_bytes);
      if (!IsObstacle(loaded.status())) return loaded;
      return Store::LoadedBlock(absl::FailedPreconditionError(loaded.status().message()));
    });
  }

  Store::Written Write(const std::vector<Item>& items, const Fence& fence,
                       const CallLimit& limit) override {
    const auto write = [&](Session& session, const Opened& opened) -> Store::Written {
      WEIR_RETURN_IF_ERROR(CheckWritable(opened));
      BatchWriter writer(session, opened, driver_.turn, items);
      const bool patient = SteadyNow() >= patient_from_;
      Store::Written written = writer.Write(fence, patient);
      if (patient && writer.met_obstacle()) patient_from_ = SteadyNow() + kImpatience;
      driver_.CountWrites(writer.statements());
      return written;
    };
    return Call<Store::Written>(limit, write);
  }

  Store::FoundClaim ReadClaim(ClaimId id, const CallLimit& limit) override {
    return Call<Store::FoundClaim>(limit, [&](Session& session, const Opened& opened) {
      return opened.claims.Read(session, id);
    });
  }

  absl::Status SwapClaim(ClaimId id, uint64_t expected_epoch, const Claim& claim,
                         const CallLimit& limit) override {
    return Call<absl::Status>(limit, [&](Session& session, const Opened& opened) {
      WEIR_RETURN_IF_ERROR(CheckWritable(opened));
      session.BeginTransaction();
      WEIR_RETURN_IF_ERROR(opened.claims.Swap(session, id, expected_epoch, claim));
      return session.Commit();
    });
  }

 private:
  static absl::Status CheckWritable(const Opened& opened) {
    if (opened.access == Access::kWrite) return absl::OkStatus();
    return FailedPrecondition("not opened for writing");
  }

  // A store that writes also reads from the primary, where its writes are sure to be.
  template <typename Outcome, typename Work>
  Outcome Call(const CallLimit& limit, const Work& work) {
    const std::shared_ptr<const Opened> opened = driver_.opened();
    if (opened == nullptr) return FailedPrecondition("the store is not open");
    WEIR_ASSIGN_OR_RETURN(const SessionPool::Lease session,
                          driver_.sessions.Borrow(limit, opened->access != Access::kRead));
    Outcome outcome = work(*session, *opened);
    if (outcome.ok()) return outcome;
    if constexpr (std::is_same_v<Outcome, absl::Status>) {
      return AsCallError(outcome);
    } else {
      return AsCallError(outcome.status());
    }
  }

  // After a load has failed, finds the keys that cannot be read, and loads the others. The fault is
  // the store's if a load of no keys fails too.
  Store::Loaded LoadReadable(Session& session, const Table& table,
                             const std::vector<std::string>& keys, size_t max_bytes) {
    session.BeginTransaction();
    WEIR_RETURN_IF_ERROR(session.Run(table.TrialLoad({})));
    std::vector<Statement> trials;
    for (const std::string& key : keys) trials.push_back(table.TrialLoad({key}));
    WEIR_ASSIGN_OR_RETURN(const auto tried, session.TryEach(std::move(trials)));
    std::vector<std::string> readable;
    for (size_t i = 0; i < keys.size(); ++i) {
      driver_.CountRead();
      if (tried[i].ok()) readable.push_back(keys[i]);
    }
    driver_.CountRead();
    WEIR_ASSIGN_OR_RETURN(Store::LoadedKeys loaded, table.Load(session, readable, max_bytes));
    Store::LoadedKeys items;
    auto next = loaded.begin();
    for (const absl::StatusOr<Result>& trial : tried) {
      if (trial.ok() && next == loaded.end()) break;
      items.push_back(trial.ok() ? std::move(*next++) : AsCallError(trial.status()));
    }
    return items;
  }

  PostgresDriver& driver_;
  Time patient_from_;
};

std::unique_ptr<Connection> PostgresDriver::NewConnection() {
  return std::make_unique<PostgresConnection>(*this);
}

}  // namespace
}  // namespace weir::postgres

namespace weir {

// The search path is not known here, and nearly always leads to `public`.
std::string PostgresSettings::Location() const {
  return fmt::format("postgres://{}#{}.{}.{}", address.Place(),
                     table.schema.empty() ? "public" : table.schema, table.name, value_column);
}

std::unique_ptr<Store> PostgresSettings::MakeStore() const {
  return MakePooledStore(std::make_unique<postgres::PostgresDriver>(*this));
}

}  // namespace weir
