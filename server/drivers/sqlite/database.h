#pragma once

#include <cstdint>
#include <initializer_list>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_map>
#include <variant>

#include "absl/functional/function_ref.h"
#include "absl/types/span.h"
#include "server/drivers/driver.h"

struct sqlite3;
struct sqlite3_stmt;

namespace weir::sqlite {

struct Blob {
  std::string_view bytes;
};
// A parameter is NULL, INTEGER, REAL, TEXT or BLOB.
using Parameter = std::variant<std::monostate, int64_t, double, std::string_view, Blob>;
using Parameters = absl::Span<const Parameter>;

// A Row is valid only inside the function that receives it.
class Row {
 public:
  explicit Row(sqlite3_stmt* statement) : statement_(statement) {}
  // Gives the cell in its own type. Call it before the others, which may convert the cell.
  Parameter Cell(int column) const;
  int64_t Integer(int column) const;
  // Gives nothing unless the cell is a REAL.
  std::optional<double> Real(int column) const;
  // Gives nothing for NULL. A number is given as text.
  std::optional<std::string_view> Bytes(int column) const;

 private:
  sqlite3_stmt* statement_;
};

// A Database is one SQLite connection, which syncs each commit and runs no checkpoint unasked while
// it is open. One thread at a time uses it.
//
// An error is INVALID_ARGUMENT if a statement's parameters caused it, DEADLINE_EXCEEDED at the
// cutoff, UNAVAILABLE if it may pass, and otherwise FAILED_PRECONDITION.
class Database {
 public:
  // `path` must be absolute.
  static absl::StatusOr<std::unique_ptr<Database>> Open(const std::string& path, bool create);

  Database(const Database&) = delete;
  Database& operator=(const Database&) = delete;
  ~Database();

  // Runs `work`, whose statements wait for locks, and run, until `limit` is reached. Others do not
  // wait. Rolls back what `work` leaves uncommitted.
  absl::Status Within(const CallLimit& limit, absl::FunctionRef<absl::Status(Database&)> work);
  bool OutOfTime() const { return limit_ != nullptr && limit_->Reached(); }
  // A statement that still runs at `cutoff` is interrupted, which may roll its transaction back.
  void SetCutoff(Time cutoff) { cutoff_ = cutoff; }
  // Closing the last connection will not move the write-ahead log into the database.
  void KeepLogOnClose();

  // Statements stay prepared, until there are too many.
  absl::Status Query(const std::string& sql, Parameters parameters,
                     absl::FunctionRef<void(const Row&)> visit);
  // Says whether the query gives any row.
  absl::StatusOr<bool> Exists(const std::string& sql, Parameters parameters = {});
  absl::Status Run(const std::string& sql, Parameters parameters = {});
  // Fails if Run() would, whatever the parameters.
  absl::Status Validate(const std::string& sql);

  // Counts the rows that the last statement changed itself, and not through triggers.
  int Changes() const;
  // Says how many pages the write-ahead log had after this connection's last commit.
  int log_pages() const { return log_pages_; }
  bool InTransaction() const;
  // Does nothing outside a transaction.
  void RollBack();

 private:
  using Statement = std::shared_ptr<sqlite3_stmt>;

  Database() = default;
  absl::Status Configure();
  absl::StatusOr<Statement> Prepare(const std::string& sql);
  absl::Status Error(int code) const;
  static int WaitForLock(void* database, int attempts);
  static int ShouldInterrupt(void* database);
  static int NoteCommit(void* database, sqlite3* handle, const char* schema, int log_pages);

  sqlite3* handle_ = nullptr;
  bool configured_ = false;
  const CallLimit* limit_ = nullptr;
  Time cutoff_ = kNoDeadline;
  int log_pages_ = 0;
  std::unordered_map<std::string, Statement> statements_;
};

}  // namespace weir::sqlite
