#include <random>

#include "absl/cleanup/cleanup.h"
#include "base/status.h"
#include "server/stores/pooled_store.h"
#include "server/stores/postgres/batch_writer.h"
#include "server/stores/sql/table_driver.h"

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
  if (error.ok() || absl::IsUnavailable(error) || absl::IsAborted(error)) return error;
  return absl::FailedPreconditionError(error.message());
}

class PostgresDriver final : public sql::TableDriver<Opened> {
 public:
  explicit PostgresDriver(PostgresSettings settings) : settings(std::move(settings)) {}

  std::string Location() const override { return location_; }
  // The rest of a transaction costs as much as some hundreds of rows.
  Store::Traits GetTraits() const override { return {.items_per_write = 4000}; }
  std::unique_ptr<Connection> NewConnection() override;

  const PostgresSettings settings;
  const uint64_t turn = RandomLock();
  Session::Primary primary = 0;

 private:
  const std::string location_ = settings.Location();
};

class PostgresConnection final : public Connection {
 public:
  explicit PostgresConnection(PostgresDriver& driver)
      : driver_(driver), session_(driver.settings.address, driver.primary) {}

  absl::Status Open(Access access, const CallLimit& limit) override {
    const absl::Cleanup end = [this] { session_.EndCall(); };
    WEIR_RETURN_IF_ERROR(session_.BeginCall(limit, /*writable=*/access != Access::kRead));
    absl::StatusOr<Opened> opened = postgres::Open(session_, driver_.settings, access);
    if (opened.ok()) driver_.set_opened(*opened);
    return AsCallError(opened.status());
  }

  Store::Loaded Load(const std::vector<std::string>& keys, size_t max_bytes,
                     const CallLimit& limit) override {
    return Call<Store::LoadedKeys>(limit, [&](const Opened& opened) {
      driver_.CountRead();
      return opened.table.Load(session_, keys, max_bytes);
    });
  }

  Store::LoadedBlock LoadBlock(const Block& block, size_t max_items, size_t max_bytes,
                               const CallLimit& limit) override {
    return Call<Store::BlockItems>(limit, [&](const Opened& opened) {
      driver_.CountRead();
      return opened.table.LoadBlock(session_, block, max_items, max_bytes);
    });
  }

  Store::Written Write(const std::vector<Item>& items, const Fence& fence,
                       const CallLimit& limit) override {
    return Call<std::vector<absl::Status>>(limit, [&](const Opened& opened) -> Store::Written {
      WEIR_RETURN_IF_ERROR(CheckWritable(opened));
      BatchWriter writer(session_, opened, driver_.turn, items);
      const bool patient = SteadyNow() >= patient_from_;
      Store::Written written = writer.Write(fence, patient);
      if (patient && writer.left_records_stuck()) patient_from_ = SteadyNow() + kImpatience;
      driver_.CountWrites(writer.statements());
      return written;
    });
  }

  Store::FoundClaim ReadClaim(ClaimId id, const CallLimit& limit) override {
    return Call<std::optional<Claim>>(
        limit, [&](const Opened& opened) { return opened.claims.Read(session_, id); });
  }

  absl::Status SwapClaim(ClaimId id, uint64_t expected_epoch, const Claim& claim,
                         const CallLimit& limit) override {
    const auto swap = [&](const Opened& opened) -> absl::StatusOr<Result> {
      WEIR_RETURN_IF_ERROR(CheckWritable(opened));
      session_.BeginTransaction();
      WEIR_RETURN_IF_ERROR(opened.claims.Swap(session_, id, expected_epoch, claim));
      return session_.Query({"COMMIT"});
    };
    return Call<Result>(limit, swap).status();
  }

 private:
  static absl::Status CheckWritable(const Opened& opened) {
    if (opened.access == Access::kWrite) return absl::OkStatus();
    return FailedPrecondition("not opened for writing");
  }

  // A store that writes also reads from the primary, where its writes are sure to be.
  template <typename Value, typename Work>
  absl::StatusOr<Value> Call(const CallLimit& limit, const Work& work) {
    const std::shared_ptr<const Opened> opened = driver_.opened();
    if (opened == nullptr) return FailedPrecondition("the store is not open");
    const absl::Cleanup end = [this] { session_.EndCall(); };
    WEIR_RETURN_IF_ERROR(session_.BeginCall(limit, opened->access != Access::kRead));
    absl::StatusOr<Value> outcome = work(*opened);
    if (!outcome.ok()) return AsCallError(outcome.status());
    return outcome;
  }

  PostgresDriver& driver_;
  Session session_;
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
