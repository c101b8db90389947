#include "absl/cleanup/cleanup.h"
#include "absl/strings/ascii.h"
#include "base/status.h"
#include "base/writable.h"
#include "server/stores/pooled_store.h"
#include "server/stores/sql/table_driver.h"
#include "server/stores/sqlite/catalog.h"
#include "server/stores/sqlite/claim_table.h"
#include "server/stores/sqlite/database.h"
#include "server/stores/sqlite/file.h"
#include "server/stores/sqlite/settings.h"
#include "server/stores/sqlite/table.h"

namespace weir::sqlite {
namespace {

using Access = Store::Access;

// What Open() found.
struct Opened {
  Access access = Access::kRead;
  std::optional<FileId> file;  // Empty only under kCheck, for a database yet to be created.
  std::optional<FileId> log;   // The write-ahead log.
  std::optional<Table> table;  // Set if `file` is.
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
  const std::string log_path = path + "-wal";
  const ClaimTable claims{settings.claim_table, TargetOf(settings)};
};

class SqliteConnection final : public Connection {
 public:
  explicit SqliteConnection(SqliteDriver& driver) : driver_(driver) {}

  absl::Status Open(Access access, const CallLimit& limit) override {
    const absl::Cleanup end = [this] { EndCall(); };
    Opened found{.access = access};
    const bool create = access != Access::kRead && driver_.settings.create;
    if (access != Access::kRead) WEIR_RETURN_IF_ERROR(CheckWritable(driver_.path));
    if (access == Access::kWrite && create)
      WEIR_RETURN_IF_ERROR(CreateParentDirectory(driver_.path));
    if (access != Access::kCheck || !create || IdentifyFile(driver_.path)) {
      found.log = IdentifyFile(driver_.log_path);
      WEIR_RETURN_IF_ERROR(Connect(found, access == Access::kWrite && create, limit));
      found.file = IdentifyFile(driver_.path);
      WEIR_ASSIGN_OR_RETURN(found.shape, SetUpTable(access, create));
      found.table.emplace(found.shape, driver_.settings.owns_rows());
    }
    if (access == Access::kWrite) {
      WEIR_ASSIGN_OR_RETURN(found.log, StartLog());
    }
    driver_.set_opened(std::move(found));
    opened_ = driver_.opened();
    return absl::OkStatus();
  }

  Store::Loaded Load(const std::vector<std::string>& keys, size_t max_bytes,
                     const CallLimit& limit) override {
    const absl::Cleanup end = [this] { EndCall(); };
    WEIR_RETURN_IF_ERROR(BeginCall(limit));
    driver_.CountRead();
    if (keys.size() > 1) WEIR_RETURN_IF_ERROR(database_->Run("BEGIN"));
    Store::LoadedKeys items;
    size_t bytes = 0;
    for (const std::string& key : keys) {
      WEIR_ASSIGN_OR_RETURN(Item item, opened_->table->Read(*database_, key));
      bytes += item.value().size();
      items.emplace_back(std::move(item));
      if (bytes >= max_bytes) break;
    }
    return items;
  }

  Store::LoadedBlock LoadBlock(const Block& block, size_t max_items, size_t max_bytes,
                               const CallLimit& limit) override {
    const absl::Cleanup end = [this] { EndCall(); };
    WEIR_RETURN_IF_ERROR(BeginCall(limit));
    driver_.CountRead();
    WEIR_RETURN_IF_ERROR(database_->Run("BEGIN"));
    return opened_->table->ReadBlock(*database_, block, max_items, max_bytes);
  }

  // A refusal can leave a part of its change behind, or undo the whole transaction. So a pass that
  // meets one only serves to find the others, and the batch is then written again without them.
  Store::Written Write(const std::vector<Item>& items, const Fence& fence,
                       const CallLimit& limit) override {
    const absl::Cleanup end = [this] { EndCall(); };
    WEIR_RETURN_IF_ERROR(BeginCall(limit));
    driver_.CountWrites(1);
    std::vector<absl::Status> outcomes(items.size());
    for (bool refused = true; refused;) {
      database_->RollBack();
      WEIR_RETURN_IF_ERROR(BeginWriting());
      WEIR_RETURN_IF_ERROR(driver_.claims.PassFence(*database_, fence));
      WEIR_ASSIGN_OR_RETURN(refused, WriteUnrefused(items, outcomes));
    }
    WEIR_RETURN_IF_ERROR(Commit());
    return outcomes;
  }

  Store::FoundClaim ReadClaim(ClaimId id, const CallLimit& limit) override {
    const std::shared_ptr<const Opened> opened = driver_.opened();
    if (opened != nullptr && !opened->file) return std::optional<Claim>();
    const absl::Cleanup end = [this] { EndCall(); };
    WEIR_RETURN_IF_ERROR(BeginCall(limit));
    return driver_.claims.Read(*database_, id);
  }

  absl::Status SwapClaim(ClaimId id, uint64_t expected_epoch, const Claim& claim,
                         const CallLimit& limit) override {
    const absl::Cleanup end = [this] { EndCall(); };
    WEIR_RETURN_IF_ERROR(BeginCall(limit));
    WEIR_RETURN_IF_ERROR(BeginWriting());
    WEIR_RETURN_IF_ERROR(driver_.claims.Swap(*database_, id, expected_epoch, claim));
    return Commit();
  }

 private:
  // Even a connection that only reads is opened for writing where that is allowed: one that is not
  // cannot remove the log and the index that reading creates. A log that was there stays as it is.
  absl::Status Connect(const Opened& opened, bool create, const CallLimit& limit) {
    opened_ = nullptr;
    WEIR_ASSIGN_OR_RETURN(database_, Database::Open(driver_.path, create));
    database_->SetLimit(&limit);
    if (opened.access != Access::kWrite && opened.log) database_->KeepLogOnClose();
    // In KiB. Each connection has a page cache outside `memory.size`, and the kernel has another.
    WEIR_RETURN_IF_ERROR(database_->Run("PRAGMA cache_size = -512"));
    WEIR_RETURN_IF_ERROR(database_->Run("PRAGMA journal_size_limit = 67108864"));
    return database_->Run("PRAGMA synchronous = FULL");
  }

  // kCheck does all that kWrite does, and leaves it to be rolled back.
  absl::StatusOr<sql::Shape> SetUpTable(Access access, bool create) {
    if (access != Access::kRead) WEIR_RETURN_IF_ERROR(database_->Run("BEGIN IMMEDIATE"));
    if (create) WEIR_RETURN_IF_ERROR(CreateIfMissing(*database_, driver_.settings));
    WEIR_ASSIGN_OR_RETURN(sql::Shape shape, Describe(*database_, driver_.settings));
    if (access != Access::kRead) WEIR_RETURN_IF_ERROR(shape.PrepareToWrite(driver_.settings));
    WEIR_RETURN_IF_ERROR(driver_.claims.Read(*database_, kStoreClaim).status());
    if (access == Access::kWrite) WEIR_RETURN_IF_ERROR(database_->Run("COMMIT"));
    return shape;
  }

  absl::StatusOr<FileId> StartLog() {
    WEIR_RETURN_IF_ERROR(database_->Run("PRAGMA journal_mode = WAL"));
    // The log is created by the first read.
    WEIR_RETURN_IF_ERROR(database_->Run("SELECT 1 FROM sqlite_schema LIMIT 1"));
    if (const std::optional<FileId> log = IdentifyFile(driver_.log_path)) return *log;
    return FailedPrecondition("the database cannot be put in WAL mode");
  }

  absl::Status BeginCall(const CallLimit& limit) {
    const std::shared_ptr<const Opened> opened = driver_.opened();
    if (opened == nullptr || !opened->file) return FailedPrecondition("the store is not open");
    WEIR_RETURN_IF_ERROR(CheckSameFiles(*opened));
    if (opened != opened_) WEIR_RETURN_IF_ERROR(Connect(*opened, /*create=*/false, limit));
    opened_ = opened;
    database_->SetLimit(&limit);
    return absl::OkStatus();
  }

  void EndCall() {
    if (database_ == nullptr) return;
    database_->SetLimit(nullptr);
    database_->RollBack();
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

  absl::Status BeginWriting() {
    if (opened_->access != Access::kWrite) return FailedPrecondition("not opened for writing");
    return database_->Run("BEGIN IMMEDIATE");
  }

  absl::Status Commit() {
    WEIR_RETURN_IF_ERROR(database_->Run("COMMIT"));
    return CheckSameFiles(*opened_);
  }

  // Writes the items whose outcome is OK so far. True if one of them was refused.
  absl::StatusOr<bool> WriteUnrefused(const std::vector<Item>& items,
                                      std::vector<absl::Status>& outcomes) {
    bool refused = false;
    for (size_t i = 0; i < items.size(); ++i) {
      if (!outcomes[i].ok()) continue;
      outcomes[i] = opened_->table->Write(*database_, items[i]);
      if (outcomes[i].ok()) continue;
      if (!absl::IsInvalidArgument(outcomes[i])) return outcomes[i];
      refused = true;
      if (!database_->InTransaction()) WEIR_RETURN_IF_ERROR(BeginWriting());
    }
    return refused;
  }

  SqliteDriver& driver_;
  std::shared_ptr<const Opened> opened_;  // What `database_` was connected under.
  std::unique_ptr<Database> database_;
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
