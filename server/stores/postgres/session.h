#pragma once

#include <initializer_list>
#include <memory>

#include "server/stores/driver.h"
#include "server/stores/postgres/address.h"
#include "server/stores/postgres/wire.h"

struct pg_conn;

namespace weir::postgres {

// One connection, which never waits beyond a call's limit, except to look up a host's name. Used by
// one thread at a time. Errors are those of errors.h.
class Session {
 public:
  explicit Session(Address address) : address_(std::move(address)) {}

  // Connects, unless it is connected. With `writable`, a replica does not count.
  absl::Status BeginCall(const CallLimit& limit, bool writable);
  // Leaves no transaction open.
  void EndCall();

  // The rest are for use during a call. None of them reconnects.

  // Sends the statements together, and gives the first error or else the last one's result.
  absl::StatusOr<Result> Query(std::initializer_list<Statement> statements);
  absl::Status Run(std::initializer_list<Statement> statements) {
    return Query(statements).status();
  }

  // Begins a transaction that commits durably, and whose locks the server frees at about the
  // call's deadline even if this process is paused.
  absl::Status BeginTransaction();
  // Disconnects if it cannot.
  void RollBack();

  // The role, for messages.
  std::string User() const;

 private:
  struct Finish {
    void operator()(pg_conn* connection) const;
  };

  absl::Status Connect(bool writable);
  absl::Status AwaitLogin();
  absl::Status Send(std::initializer_list<Statement> statements);
  absl::StatusOr<Result> Receive();
  absl::StatusOr<Result> NextResult();
  absl::Status Exchange(bool sending);
  absl::Status Await(short events) const;
  bool Ready(short events, int timeout_ms) const;
  pg_conn* get() const { return connection_.get(); }

  const Address address_;
  std::unique_ptr<pg_conn, Finish> connection_;
  const CallLimit* limit_ = nullptr;
  size_t first_host_ = 0;
};

}  // namespace weir::postgres
