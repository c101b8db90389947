#include "server/drivers/sqlite/database.h"

#include <sqlite3.h>

#include <algorithm>
#include <cerrno>
#include <system_error>
#include <thread>

#include "absl/cleanup/cleanup.h"
#include "base/status.h"

namespace weir::sqlite {
namespace {

constexpr int kStepsBetweenLimitChecks = 10'000;
constexpr int kLongestLockPollMs = 10;
// A row store has a statement for each set of columns that is changed.
constexpr size_t kMaxPrepared = 256;

// SQLite binds a null pointer as NULL, which an empty value is not.
const char* DataOf(std::string_view bytes) { return bytes.empty() ? "" : bytes.data(); }

// Some failures come from no system call, and have no `number`.
std::string WithCause(std::string_view message, int number) {
  if (number == 0) return std::string(message);
  return fmt::format("{}: {}", message, std::generic_category().message(number));
}

struct Binder {
  int operator()(std::monostate /*null*/) const { return sqlite3_bind_null(statement, index); }
  int operator()(int64_t number) const { return sqlite3_bind_int64(statement, index, number); }
  int operator()(double number) const { return sqlite3_bind_double(statement, index, number); }
  int operator()(std::string_view text) const {
    return sqlite3_bind_text64(statement, index, DataOf(text), text.size(), SQLITE_STATIC,
                               SQLITE_UTF8);
  }
  int operator()(Blob blob) const {
    return sqlite3_bind_blob64(statement, index, DataOf(blob.bytes), blob.bytes.size(),
                               SQLITE_STATIC);
  }

  sqlite3_stmt* statement;
  int index;
};

}  // namespace

Parameter Row::Cell(int column) const {
  switch (sqlite3_column_type(statement_, column)) {
    case SQLITE_INTEGER:
      return Integer(column);
    case SQLITE_FLOAT:
      return sqlite3_column_double(statement_, column);
    case SQLITE_TEXT:
      return Bytes(column).value_or("");
    case SQLITE_BLOB:
      return Blob{Bytes(column).value_or("")};
    default:
      return {};
  }
}

int64_t Row::Integer(int column) const { return sqlite3_column_int64(statement_, column); }

std::optional<double> Row::Real(int column) const {
  if (sqlite3_column_type(statement_, column) != SQLITE_FLOAT) return std::nullopt;
  return sqlite3_column_double(statement_, column);
}

std::optional<std::string_view> Row::Bytes(int column) const {
  if (sqlite3_column_type(statement_, column) == SQLITE_NULL) return std::nullopt;
  const auto* bytes = static_cast<const char*>(sqlite3_column_blob(statement_, column));
  return std::string_view(bytes, sqlite3_column_bytes(statement_, column));
}

absl::StatusOr<std::unique_ptr<Database>> Database::Open(const std::string& path, bool create) {
  std::unique_ptr<Database> database(new Database);
  const int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX | (create ? SQLITE_OPEN_CREATE : 0);
  errno = 0;
  const int code = sqlite3_open_v2(path.c_str(), &database->handle_, flags, nullptr);
  if (code != SQLITE_OK) return database->Error(code);
  sqlite3_busy_handler(database->handle_, &WaitForLock, database.get());
  sqlite3_progress_handler(database->handle_, kStepsBetweenLimitChecks, &ShouldInterrupt,
                           database.get());
  // This takes the place of SQLite's own hook, which runs checkpoints.
  sqlite3_wal_hook(database->handle_, &NoteCommit, database.get());
  return database;
}

Database::~Database() {
  statements_.clear();
  sqlite3_close(handle_);
}

absl::Status Database::Within(const CallLimit& limit,
                              absl::FunctionRef<absl::Status(Database&)> work) {
  limit_ = &limit;
  const absl::Cleanup end = [this] {
    limit_ = nullptr;
    RollBack();
  };
  if (!configured_) WEIR_RETURN_IF_ERROR(Configure());
  return work(*this);
}

// These read the schema, and so may have to wait for a lock.
absl::Status Database::Configure() {
  // This is in KiB. Each connection has a page cache outside `memory.size`, as does the kernel.
  WEIR_RETURN_IF_ERROR(Run("PRAGMA cache_size = -512"));
  WEIR_RETURN_IF_ERROR(Run("PRAGMA journal_size_limit = 67108864"));
  WEIR_RETURN_IF_ERROR(Run("PRAGMA synchronous = FULL"));
  configured_ = true;
  return absl::OkStatus();
}

void Database::KeepLogOnClose() {
  sqlite3_db_config(handle_, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, nullptr);
}

absl::Status Database::Query(const std::string& sql, Parameters parameters,
                             absl::FunctionRef<void(const Row&)> visit) {
  if (statements_.size() > kMaxPrepared) statements_.clear();
  Statement& kept = statements_[sql];
  if (kept == nullptr) {
    WEIR_ASSIGN_OR_RETURN(kept, Prepare(sql));
  }
  const Statement prepared = kept;
  sqlite3_stmt* statement = prepared.get();
  const absl::Cleanup reset = [statement] {
    sqlite3_reset(statement);
    sqlite3_clear_bindings(statement);
  };
  int index = 0;
  for (const Parameter& parameter : parameters) {
    const int code = std::visit(Binder{statement, ++index}, parameter);
    if (code != SQLITE_OK) return Error(code);
  }
  int code = SQLITE_OK;
  errno = 0;
  while ((code = sqlite3_step(statement)) == SQLITE_ROW) visit(Row(statement));
  if (code == SQLITE_DONE) return absl::OkStatus();
  absl::Status error = Error(code);
  // One code stands for a changed schema and for a function that fails on these parameters, as
  // json() does in a CHECK. Only in the second case does the statement still compile.
  if (code == SQLITE_ERROR && Validate(sql).ok()) {
    return absl::InvalidArgumentError(error.message());
  }
  return error;
}

absl::StatusOr<bool> Database::Exists(const std::string& sql, Parameters parameters) {
  bool exists = false;
  WEIR_RETURN_IF_ERROR(Query(sql, parameters, [&](const Row& /*row*/) { exists = true; }));
  return exists;
}

absl::Status Database::Run(const std::string& sql, Parameters parameters) {
  return Exists(sql, parameters).status();
}

absl::Status Database::Validate(const std::string& sql) { return Prepare(sql).status(); }

int Database::Changes() const { return sqlite3_changes(handle_); }

bool Database::InTransaction() const { return sqlite3_get_autocommit(handle_) == 0; }

void Database::RollBack() {
  if (InTransaction()) sqlite3_exec(handle_, "ROLLBACK", nullptr, nullptr, nullptr);
}

absl::StatusOr<Database::Statement> Database::Prepare(const std::string& sql) {
  sqlite3_stmt* statement = nullptr;
  errno = 0;
  const int code = sqlite3_prepare_v2(handle_, sql.c_str(), -1, &statement, nullptr);
  if (code != SQLITE_OK) return Error(code);
  return Statement(statement, &sqlite3_finalize);
}

// errno must have been cleared before the call that failed. sqlite3_system_errno() is not set by a
// commit that fails, and keeps the cause of an earlier error.
absl::Status Database::Error(int code) const {
  const int cause = errno;
  const std::string_view message = sqlite3_errmsg(handle_);
  switch (code) {
    case SQLITE_CONSTRAINT:
    case SQLITE_MISMATCH:
    case SQLITE_TOOBIG:
      return InvalidArgument("{}", message);
    case SQLITE_BUSY:
    case SQLITE_LOCKED:
      return Unavailable("the database is locked by another connection");
    case SQLITE_INTERRUPT:
      if (!OutOfTime()) {
        return absl::DeadlineExceededError("its statement took too much of the store's `timeout`");
      }
      return Unavailable("a statement ran for longer than the store's `timeout`");
    case SQLITE_IOERR:
      return Unavailable("{}", WithCause(message, cause));
    case SQLITE_FULL:
    case SQLITE_NOMEM:
    case SQLITE_PROTOCOL:
    case SQLITE_SCHEMA:
      return Unavailable("{}", message);
    case SQLITE_CANTOPEN:
      return FailedPrecondition("{}", WithCause(message, sqlite3_system_errno(handle_)));
    default:
      return FailedPrecondition("{}", message);
  }
}

int Database::WaitForLock(void* database, int attempts) {
  const CallLimit* limit = static_cast<Database*>(database)->limit_;
  if (limit == nullptr || limit->Reached()) return 0;
  std::this_thread::sleep_for(std::chrono::milliseconds(std::min(attempts, kLongestLockPollMs)));
  return 1;
}

int Database::ShouldInterrupt(void* database) {
  const auto& self = *static_cast<Database*>(database);
  return self.OutOfTime() || SteadyNow() >= self.cutoff_ ? 1 : 0;
}

int Database::NoteCommit(void* database, sqlite3* /*handle*/, const char* /*schema*/,
                         int log_pages) {
  static_cast<Database*>(database)->log_pages_ = log_pages;
  return SQLITE_OK;
}

}  // namespace weir::sqlite
