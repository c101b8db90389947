#pragma once

#include <memory>
#include <vector>

#include "server/stores/driver.h"
#include "server/stores/postgres/address.h"
#include "server/stores/postgres/wire.h"

struct pg_conn;

namespace weir::postgres {

// One connection, which never waits beyond a call's limit, except to look up a host's name. Used by
// one thread at a time. Errors are those of errors.h.
class Session {
 public:
  // Names the server that the sessions of one store have last found to take writes.
  using Primary = std::atomic<int64_t>;

  Session(Address address, Primary& primary) : address_(std::move(address)), primary_(primary) {}

  // Connects, unless it is connected. With `writable`, a replica does not count, nor does a server
  // that another session has left: after a switchover it would go on answering reads, with old
  // data.
  absl::Status BeginCall(const CallLimit& limit, bool writable);
  // Leaves no transaction open.
  void EndCall();

  // The rest are for use during a call. None of them reconnects.

  // Saves a round trip: the statement is sent with the next Query(), which gives its error.
  void Queue(Statement statement) { queued_.push_back(std::move(statement)); }
  absl::StatusOr<Result> Query(Statement statement);
  absl::Status Run(Statement statement) { return Query(std::move(statement)).status(); }

  // Queues the start of a transaction that commits durably, and whose locks the server frees at
  // about the call's deadline even if this process is paused.
  void BeginTransaction();
  // Disconnects if it cannot.
  void RollBack();

  bool connected() const { return connection_ != nullptr; }
  // The role, for messages.
  std::string User() const;

 private:
  struct Finish {
    void operator()(pg_conn* connection) const;
  };

  absl::Status Connect(bool writable);
  absl::Status AwaitLogin();
  absl::Status Send(const std::vector<Statement>& statements);
  absl::StatusOr<Result> Receive();
  absl::StatusOr<Result> NextResult();
  absl::Status Exchange(bool sending);
  absl::Status Await(short events) const;
  bool Ready(short events, int timeout_ms) const;
  pg_conn* get() const { return connection_.get(); }

  const Address address_;
  Primary& primary_;
  int64_t server_ = 0;  // When it started; 0 if it does not say.
  std::unique_ptr<pg_conn, Finish> connection_;
  const CallLimit* limit_ = nullptr;
  std::vector<Statement> queued_;
  size_t first_host_ = 0;
};

}  // namespace weir::postgres
