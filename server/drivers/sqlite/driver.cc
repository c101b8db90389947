#include "absl/strings/ascii.h"
#include "base/status.h"
#include "server/drivers/pooled_store.h"
#include "server/drivers/sql/table_driver.h"
#include "server/drivers/sqlite/batch_writer.h"
#include "server/drivers/sqlite/catalog.h"
#include "server/drivers/sqlite/claim_table.h"
#include "server/drivers/sqlite/database.h"
#include "server/drivers/sqlite/file.h"
#include "server/drivers/sqlite/settings.h"
#include "server/drivers/sqlite/table.h"
#include "server/drivers/sqlite/writer.h"

namespace weir::sqlite {
namespace {

using Access = Store::Access;

// What Open() found.
struct Opened {
  Access access = Access::kRead;
  std::optional<FileId> file;      // Empty only under kCheck, for a database yet to be created.
  std::optional<FileId> log;       // The write-ahead log.
  std::optional<Table> table;      // Set if `file` is.
  std::shared_ptr<Writer> writer;  // Set under kWrite.
  sql::Shape shape;
};

// What is claimed. SQLite ignores the case of names.
std::string TargetOf(const TableSettings& settings) {
  return absl::AsciiStrToLower(settings.table.name + "." + settings.value_column);
}

class SqliteDriver final : public sql::TableDriver<Opened> {
 public:
  explicit SqliteDriver(SqliteSettings settings) : settings(std::move(settings)) {}

  std::string Location() const override {
    const std::string target = TargetOf(settings);
    return "sqlite:" + path + (target == "kv.value" ? "" : "#" + target);
  }
  std::unique_ptr<Connection> NewConnection() override;

  const SqliteSettings settings;
  const std::string path = ResolvePath(settings.path);
  const std::string log_path = LogPathOf(path);
  const ClaimTable claims{settings.claim_table, TargetOf(settings)};
};

// Changes go through the file's Writer. This connection's own Database never commits one.
class SqliteConnection final : public Connection {
 public:
  explicit SqliteConnection(SqliteDriver& driver) : driver_(driver) {}

  absl::Status Open(Access access, const CallLimit& limit) override {
    Opened found{.access = access};
    if (access != Access::kRead) WEIR_RETURN_IF_ERROR(CheckFilesWritable(driver_.path));
    WEIR_RETURN_IF_ERROR(access == Access::kWrite ? OpenToWrite(found, limit)
                                                  : OpenToLook(found, limit));
    driver_.set_opened(std::move(found));
    return absl::OkStatus();
  }

  Store::Loaded Load(const std::vector<std::string>& keys, size_t max_bytes,
                     const CallLimit& limit) override {
    Store::Loaded loaded;
    WEIR_RETURN_IF_ERROR(Read(limit, [&](Database& database) {
      driver_.CountRead();
      loaded = opened_->table->Load(database, keys, max_bytes);
    }));
    return loaded;
  }

  Store::LoadedBlock LoadBlock(const Block& block, size_t max_items, size_t max_bytes,
                               const CallLimit& limit) override {
    Store::LoadedBlock loaded;
    WEIR_RETURN_IF_ERROR(Read(limit, [&](Database& database) {
      driver_.CountRead();
      loaded = opened_->table->LoadBlock(database, block, max_items, max_bytes);
    }));
    return loaded;
  }

  Store::Written Write(const std::vector<Item>& items, const Fence& fence,
                       const CallLimit& limit) override {
    Store::Written written;
    WEIR_RETURN_IF_ERROR(Change(limit, [&](Database& database) {
      driver_.CountWrites(1);
      const auto begin = [&] {
        WEIR_RETURN_IF_ERROR(database.Run("BEGIN IMMEDIATE"));
        // SQLite rereads a changed schema when it runs a statement, but not to compile a trigger.
        WEIR_RETURN_IF_ERROR(database.Run("SELECT 1 FROM sqlite_schema LIMIT 0"));
        return driver_.claims.PassFence(database, fence);
      };
      const auto commit = [&] { return Commit(database); };
      written = BatchWriter(database, *opened_->table, {begin, commit}, items, limit).Write();
      return written.status();
    }));
    return written;
  }

  Store::FoundClaim ReadClaim(ClaimId id, const CallLimit& limit) override {
    Store::FoundClaim claim = std::nullopt;
    const std::shared_ptr<const Opened> opened = driver_.opened();
    if (opened != nullptr && !opened->file) return claim;
    WEIR_RETURN_IF_ERROR(
        Read(limit, [&](Database& database) { claim = driver_.claims.Read(database, id); }));
    return claim;
  }

  absl::Status SwapClaim(ClaimId id, uint64_t expected_epoch, const Claim& claim,
                         const CallLimit& limit) override {
    return Change(limit, [&](Database& database) {
      WEIR_RETURN_IF_ERROR(database.Run("BEGIN IMMEDIATE"));
      WEIR_RETURN_IF_ERROR(driver_.claims.Swap(database, id, expected_epoch, claim));
      return Commit(database);
    });
  }

 private:
  absl::Status OpenToWrite(Opened& found, const CallLimit& limit) const {
    if (driver_.settings.create) WEIR_RETURN_IF_ERROR(CreateParentDirectory(driver_.path));
    WEIR_ASSIGN_OR_RETURN(found.writer, Writer::Of(driver_.path, driver_.settings.create));
    found.file = found.writer->file();
    return found.writer->Use(limit, [&](Database& database) -> absl::Status {
      WEIR_RETURN_IF_ERROR(SetUpWrites(database, found));
      WEIR_RETURN_IF_ERROR(database.Run("COMMIT"));
      WEIR_ASSIGN_OR_RETURN(found.log, found.writer->StartLog());
      return CheckSameFiles(found);
    });
  }

  // kCheck does all that kWrite does, and leaves it to be rolled back.
  absl::Status OpenToLook(Opened& found, const CallLimit& limit) {
    const bool checks = found.access == Access::kCheck;
    found.file = IdentifyFile(driver_.path);
    if (checks && driver_.settings.create && !found.file) return absl::OkStatus();
    found.log = IdentifyFile(driver_.log_path);
    WEIR_RETURN_IF_ERROR(Connect(found));
    return database_->Within(limit, [&](Database& database) {
      return checks ? SetUpWrites(database, found) : SetUpReads(database, found);
    });
  }

  absl::Status SetUpReads(Database& database, Opened& found) const {
    WEIR_ASSIGN_OR_RETURN(found.shape, Describe(database, driver_.settings));
    found.table.emplace(found.shape, driver_.settings.owns_rows());
    return driver_.claims.Read(database, kStoreClaim).status();
  }

  // Leaves a transaction to be committed.
  absl::Status SetUpWrites(Database& database, Opened& found) const {
    WEIR_RETURN_IF_ERROR(database.Run("BEGIN IMMEDIATE"));
    WEIR_RETURN_IF_ERROR(RewriteHeader(database));
    if (driver_.settings.create) WEIR_RETURN_IF_ERROR(CreateIfMissing(database, driver_.settings));
    WEIR_RETURN_IF_ERROR(SetUpReads(database, found));
    WEIR_RETURN_IF_ERROR(found.shape.PrepareToWrite(driver_.settings));
    WEIR_RETURN_IF_ERROR(Annotate(found.table->ValidatePuts(database),
                                  fmt::format("table {} cannot be written", found.shape.table)));
    if (const absl::Status deletes = found.table->ValidateDeletes(database); !deletes.ok()) {
      found.shape.caveats.push_back(fmt::format("no Delete can be stored: {}", MessageOf(deletes)));
    }
    return driver_.claims.TrySwap(database);
  }

  // Even a connection that only reads is opened for writing where that is allowed: one that is not
  // cannot remove the log and the index that reading creates. A log that was there stays as it is.
  absl::Status Connect(const Opened& opened) {
    WEIR_ASSIGN_OR_RETURN(database_, Database::Open(driver_.path, /*create=*/false));
    if (opened.access != Access::kWrite && opened.log) database_->KeepLogOnClose();
    return absl::OkStatus();
  }

  absl::Status BeginCall() {
    std::shared_ptr<const Opened> opened = driver_.opened();
    if (opened == nullptr || !opened->file) return FailedPrecondition("the store is not open");
    if (opened != opened_) database_ = nullptr;
    opened_ = std::move(opened);
    return CheckSameFiles(*opened_);
  }

  // Runs `work` in a transaction that only reads.
  absl::Status Read(const CallLimit& limit, absl::FunctionRef<void(Database&)> work) {
    WEIR_RETURN_IF_ERROR(BeginCall());
    if (database_ == nullptr) WEIR_RETURN_IF_ERROR(Connect(*opened_));
    return database_->Within(limit, [&](Database& database) {
      WEIR_RETURN_IF_ERROR(database.Run("BEGIN"));
      work(database);
      return absl::OkStatus();
    });
  }

  absl::Status Change(const CallLimit& limit, absl::FunctionRef<absl::Status(Database&)> work) {
    WEIR_RETURN_IF_ERROR(BeginCall());
    if (opened_->writer == nullptr) return FailedPrecondition("not opened for writing");
    return opened_->writer->Use(limit, work);
  }

  absl::Status Commit(Database& database) const {
    WEIR_RETURN_IF_ERROR(database.Run("COMMIT"));
    return CheckSameFiles(*opened_);
  }

  // SQLite would go on writing to a file that has lost its name. Nor is it safe to open the one
  // that has the name now, since SQLite would apply the old file's log to it.
  absl::Status CheckSameFiles(const Opened& opened) const {
    const bool same =
        IdentifyFile(driver_.path) == opened.file &&
        (opened.access != Access::kWrite || IdentifyFile(driver_.log_path) == opened.log);
    if (same) return absl::OkStatus();
    return Unavailable(
        "the database file or its -wal file was deleted or replaced; put it back, or restart Weir");
  }

  SqliteDriver& driver_;
  std::shared_ptr<const Opened> opened_;  // That of the latest call.
  std::unique_ptr<Database> database_;    // Null until something is read.
};

std::unique_ptr<Connection> SqliteDriver::NewConnection() {
  return std::make_unique<SqliteConnection>(*this);
}

}  // namespace
}  // namespace weir::sqlite

namespace weir {

std::string SqliteSettings::Location() const { return sqlite::SqliteDriver(*this).Location(); }

std::unique_ptr<Store> SqliteSettings::MakeStore() const {
  return MakePooledStore(std::make_unique<sqlite::SqliteDriver>(*this));
}

}  // namespace weir
