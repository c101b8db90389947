#include "server/drivers/sqlite/writer.h"

#include <map>

#include "absl/cleanup/cleanup.h"
#include "base/mutex.h"
#include "base/status.h"

namespace weir::sqlite {
namespace {

// This is also where SQLite's own checkpoints begin.
constexpr int kCheckpointPages = 1000;
// Nothing wakes a waiting call when it is abandoned.
constexpr std::chrono::milliseconds kLimitPoll(10);

// Gives `candidate`, unless this process has a writer of that file, under whatever path.
std::shared_ptr<Writer> Share(const std::shared_ptr<Writer>& candidate) {
  static Mutex& mutex = *new Mutex;
  static auto& writers = *new std::map<FileId, std::weak_ptr<Writer>>;
  const MutexLock lock(mutex);
  std::erase_if(writers, [](const auto& entry) { return entry.second.expired(); });
  std::weak_ptr<Writer>& known = writers[candidate->file()];
  if (std::shared_ptr<Writer> writer = known.lock()) return writer;
  known = candidate;
  return candidate;
}

}  // namespace

absl::StatusOr<std::shared_ptr<Writer>> Writer::Of(const std::string& path, bool create) {
  WEIR_ASSIGN_OR_RETURN(std::unique_ptr<Database> database, Database::Open(path, create));
  const std::optional<FileId> file = IdentifyFile(path);
  if (!file) return Unavailable("the database file was deleted as it was opened");
  return Share(std::make_shared<Writer>(path, *file, std::move(database)));
}

Writer::Writer(std::string path, FileId file, std::unique_ptr<Database> database)
    : path_(std::move(path)), file_(std::move(file)), database_(std::move(database)) {}

absl::Status Writer::Use(const CallLimit& limit, absl::FunctionRef<absl::Status(Database&)> work) {
  const absl::Cleanup leave = [&] { LeaveQueue(limit); };
  if (!AwaitTurn(limit)) {
    return Unavailable("the database is locked, or busy with the writes of another store");
  }
  absl::Status status = database_->Within(limit, work);
  // The commit is durable without it, and the next call tries again.
  if (status.ok() && database_->log_pages() >= kCheckpointPages) Checkpoint().IgnoreError();
  return status;
}

absl::StatusOr<FileId> Writer::StartLog() {
  if (log_) return *log_;
  WEIR_RETURN_IF_ERROR(database_->Run("PRAGMA journal_mode = WAL"));
  // The log is created by the first read.
  WEIR_RETURN_IF_ERROR(database_->Run("SELECT 1 FROM sqlite_schema LIMIT 1"));
  log_ = IdentifyFile(LogPathOf(path_));
  if (!log_) return FailedPrecondition("the database cannot be put in WAL mode");
  return *log_;
}

bool Writer::AwaitTurn(const CallLimit& limit) {
  std::unique_lock lock(mutex_);
  queue_.push_back(&limit);
  while (queue_.front() != &limit) {
    if (limit.Reached()) return false;
    queue_changed_.wait_for(lock, kLimitPoll);
  }
  return true;
}

void Writer::LeaveQueue(const CallLimit& limit) {
  const std::lock_guard lock(mutex_);
  std::erase(queue_, &limit);
  queue_changed_.notify_all();
}

// A connection cannot run a checkpoint within a transaction, so a second one holds the write lock.
// SQLite's FULL checkpoint would take that lock too, but goes on without it if it is busy.
absl::Status Writer::Checkpoint() {
  WEIR_ASSIGN_OR_RETURN(const auto guard, Database::Open(path_, /*create=*/false));
  WEIR_RETURN_IF_ERROR(guard->Run("BEGIN IMMEDIATE"));
  return database_->Run("PRAGMA wal_checkpoint(PASSIVE)");
}

}  // namespace weir::sqlite
