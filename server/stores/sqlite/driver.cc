#include "absl/cleanup/cleanup.h"
#include "base/mutex.h"
#include "base/status.h"
#include "base/writable.h"
#include "server/stores/pooled_store.h"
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
};

// What the connections of one driver share.
class Shared {
 public:
  explicit Shared(const SqliteSettings& settings)
      : path(ResolvePath(settings.path)),
        log_path(path + "-wal"),
        claims(settings.claim_table, fmt::format("{}.value", SqliteSettings::kTable)) {}

  std::shared_ptr<const Opened> opened() const {
    const MutexLock lock(mutex_);
    return opened_;
  }
  void set_opened(std::shared_ptr<const Opened> opened) {
    const MutexLock lock(mutex_);
    opened_ = std::move(opened);
  }

  const std::string path;
  const std::string log_path;
  const ClaimTable claims;
  std::atomic<uint64_t> reads = 0;
  std::atomic<uint64_t> writes = 0;

 private:
  mutable Mutex mutex_;
  std::shared_ptr<const Opened> opened_ ABSL_GUARDED_BY(mutex_);
};

class SqliteConnection final : public Connection {
 public:
  explicit SqliteConnection(Shared& shared) : shared_(shared) {}

  absl::Status Open(Access access, const CallLimit& limit) override {
    const absl::Cleanup end = [this] { EndCall(); };
    Opened found{.access = access};
    if (access != Access::kRead) WEIR_RETURN_IF_ERROR(CheckWritable(shared_.path));
    if (access == Access::kWrite) WEIR_RETURN_IF_ERROR(CreateParentDirectory(shared_.path));
    if (access != Access::kCheck || IdentifyFile(shared_.path)) {
      found.log = IdentifyFile(shared_.log_path);
      WEIR_RETURN_IF_ERROR(Connect(found, /*create=*/access == Access::kWrite, limit));
      found.file = IdentifyFile(shared_.path);
      WEIR_ASSIGN_OR_RETURN(found.table, SetUpTable(access));
    }
    if (access == Access::kWrite) {
      WEIR_ASSIGN_OR_RETURN(found.log, StartLog());
    }
    opened_ = std::make_shared<const Opened>(std::move(found));
    shared_.set_opened(opened_);
    return absl::OkStatus();
  }

  Store::Loaded Load(const std::vector<std::string>& keys, size_t max_bytes,
                     const CallLimit& limit) override {
    const absl::Cleanup end = [this] { EndCall(); };
    WEIR_RETURN_IF_ERROR(BeginCall(limit));
    ++shared_.reads;
    if (keys.size() > 1) WEIR_RETURN_IF_ERROR(database_->Run("BEGIN"));
    std::vector<Item> items;
    size_t bytes = 0;
    for (const std::string& key : keys) {
      WEIR_ASSIGN_OR_RETURN(Item item, opened_->table->Read(*database_, key));
      bytes += item.value().size();
      items.push_back(std::move(item));
      if (bytes >= max_bytes) break;
    }
    return items;
  }

  // A refusal can leave a part of its change behind, or undo the whole transaction. So a pass that
  // meets one only serves to find the others, and the batch is then written again without them.
  Store::LoadedBlock LoadBlock(const Block&, size_t, size_t, const CallLimit&) override {
    return absl::UnimplementedError("it has no range read");
  }

  Store::Written Write(const std::vector<Item>& items, const Fence& fence,
                       const CallLimit& limit) override {
    const absl::Cleanup end = [this] { EndCall(); };
    WEIR_RETURN_IF_ERROR(BeginCall(limit));
    ++shared_.writes;
    std::vector<absl::Status> outcomes(items.size());
    for (bool refused = true; refused;) {
      database_->RollBack();
      WEIR_RETURN_IF_ERROR(BeginWriting());
      WEIR_RETURN_IF_ERROR(shared_.claims.PassFence(*database_, fence));
      WEIR_ASSIGN_OR_RETURN(refused, WriteUnrefused(items, outcomes));
    }
    WEIR_RETURN_IF_ERROR(Commit());
    return outcomes;
  }

  Store::FoundClaim ReadClaim(const CallLimit& limit) override {
    const std::shared_ptr<const Opened> opened = shared_.opened();
    if (opened != nullptr && !opened->file) return std::optional<Claim>();
    const absl::Cleanup end = [this] { EndCall(); };
    WEIR_RETURN_IF_ERROR(BeginCall(limit));
    return shared_.claims.Read(*database_);
  }

  absl::Status SwapClaim(uint64_t expected_epoch, const Claim& claim,
                         const CallLimit& limit) override {
    const absl::Cleanup end = [this] { EndCall(); };
    WEIR_RETURN_IF_ERROR(BeginCall(limit));
    WEIR_RETURN_IF_ERROR(BeginWriting());
    WEIR_RETURN_IF_ERROR(shared_.claims.Swap(*database_, expected_epoch, claim));
    return Commit();
  }

 private:
  // Even a connection that only reads is opened for writing where that is allowed: one that is not
  // cannot remove the log and the index that reading creates. A log that was there stays as it is.
  absl::Status Connect(const Opened& opened, bool create, const CallLimit& limit) {
    opened_ = nullptr;
    WEIR_ASSIGN_OR_RETURN(database_, Database::Open(shared_.path, create));
    database_->SetLimit(&limit);
    if (opened.access != Access::kWrite && opened.log) database_->KeepLogOnClose();
    WEIR_RETURN_IF_ERROR(database_->Run("PRAGMA journal_size_limit = 67108864"));
    return database_->Run("PRAGMA synchronous = FULL");
  }

  // kCheck does all that kWrite does, and leaves it to be rolled back.
  absl::StatusOr<Table> SetUpTable(Access access) {
    if (access != Access::kRead) {
      WEIR_RETURN_IF_ERROR(database_->Run("BEGIN IMMEDIATE"));
      WEIR_RETURN_IF_ERROR(Table::CreateIfMissing(*database_, SqliteSettings::kTable));
    }
    WEIR_ASSIGN_OR_RETURN(Table table, Table::Inspect(*database_, SqliteSettings::kTable));
    WEIR_RETURN_IF_ERROR(shared_.claims.Read(*database_).status());
    if (access == Access::kWrite) WEIR_RETURN_IF_ERROR(database_->Run("COMMIT"));
    return table;
  }

  absl::StatusOr<FileId> StartLog() {
    WEIR_RETURN_IF_ERROR(database_->Run("PRAGMA journal_mode = WAL"));
    // The log is created by the first read.
    WEIR_RETURN_IF_ERROR(database_->Run("SELECT 1 FROM sqlite_schema LIMIT 1"));
    if (const std::optional<FileId> log = IdentifyFile(shared_.log_path)) return *log;
    return FailedPrecondition("the database cannot be put in WAL mode");
  }

  absl::Status BeginCall(const CallLimit& limit) {
    const std::shared_ptr<const Opened> opened = shared_.opened();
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
        IdentifyFile(shared_.path) == opened.file &&
        (opened.access != Access::kWrite || IdentifyFile(shared_.log_path) == opened.log);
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

  Shared& shared_;
  std::shared_ptr<const Opened> opened_;  // What `database_` was connected under.
  std::unique_ptr<Database> database_;
};

class SqliteDriver final : public Driver {
 public:
  explicit SqliteDriver(const SqliteSettings& settings) : shared_(settings) {}

  std::string Location() const override { return "sqlite:" + shared_.path; }
  Store::Traits GetTraits() const override { return {}; }
  Store::Requests CountRequests() const override { return {shared_.reads, shared_.writes}; }
  const Schema& GetSchema() const override { return schema_; }
  std::unique_ptr<Connection> NewConnection() override {
    return std::make_unique<SqliteConnection>(shared_);
  }

 private:
  Shared shared_;
  const Schema schema_;
};

}  // namespace
}  // namespace weir::sqlite

namespace weir {

std::string SqliteSettings::Location() const { return sqlite::SqliteDriver(*this).Location(); }

std::unique_ptr<Store> SqliteSettings::MakeStore() const {
  return MakePooledStore(std::make_unique<sqlite::SqliteDriver>(*this));
}

}  // namespace weir
