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
#include "server/stores/driver.h"

struct sqlite3;
struct sqlite3_stmt;

namespace weir::sqlite {

struct Blob {
  std::string_view bytes;
};
// NULL, INTEGER, TEXT or BLOB.
using Parameter = std::variant<std::monostate, int64_t, std::string_view, Blob>;
using Parameters = std::initializer_list<Parameter>;

// Valid only inside the function that receives it.
class Row {
 public:
  explicit Row(sqlite3_stmt* statement) : statement_(statement) {}
  int64_t Integer(int column) const;
  // Empty for NULL. A number is given as text.
  std::optional<std::string_view> Bytes(int column) const;

 private:
  sqlite3_stmt* statement_;
};

// One SQLite connection. Used by one thread at a time.
//
// An error is INVALID_ARGUMENT if a statement's parameters caused it, UNAVAILABLE if it may pass,
// and otherwise FAILED_PRECONDITION.
class Database {
 public:
  // `path` must be absolute.
  static absl::StatusOr<std::unique_ptr<Database>> Open(const std::string& path, bool create);

  Database(const Database&) = delete;
  Database& operator=(const Database&) = delete;
  ~Database();

  // Statements wait for locks, and run, until `limit` is reached. Null means that they don't wait.
  void SetLimit(const CallLimit* limit) { limit_ = limit; }
  // Closing the last connection will not move the write-ahead log into the database.
  void KeepLogOnClose();

  // Statements stay prepared, so `sql` must come from a small set.
  absl::Status Query(const std::string& sql, Parameters parameters,
                     absl::FunctionRef<void(const Row&)> visit);
  // Whether the query gives any row.
  absl::StatusOr<bool> Exists(const std::string& sql, Parameters parameters = {});
  absl::Status Run(const std::string& sql, Parameters parameters = {});
  // Fails if Run() would, whatever the parameters.
  absl::Status Validate(const std::string& sql);

  // Rows that the last statement changed itself, and not through triggers.
  int Changes() const;
  bool InTransaction() const;
  // Does nothing outside a transaction.
  void RollBack();

 private:
  struct Finalize {
    void operator()(sqlite3_stmt* statement) const;
  };
  using Statement = std::unique_ptr<sqlite3_stmt, Finalize>;

  Database() = default;
  absl::StatusOr<Statement> Prepare(const std::string& sql);
  absl::Status Step(sqlite3_stmt* statement, Parameters parameters,
                    absl::FunctionRef<void(const Row&)> visit);
  absl::Status Error(int code) const;
  static int WaitForLock(void* database, int attempts);
  static int ShouldInterrupt(void* database);

  sqlite3* handle_ = nullptr;
  const CallLimit* limit_ = nullptr;
  std::unordered_map<std::string, Statement> statements_;
};

}  // namespace weir::sqlite
