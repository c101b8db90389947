#include "server/stores/postgres/session.h"

#include <libpq-fe.h>
#include <poll.h>

#include <algorithm>

#include "base/status.h"
#include "server/stores/postgres/errors.h"

namespace weir::postgres {
namespace {

using std::chrono::milliseconds;

// How soon a wait notices that its limit has been reached.
constexpr int kPollMs = 20;
constexpr int kBinary = 1;
constexpr milliseconds kLongestTimeout = std::chrono::hours(1);

// A call that gives up closes its connection, since PQcancel() blocks. These make the server notice
// that, or a client's machine that has gone, instead of queuing for a lock on its behalf.
constexpr const char* kSetUpSession = R"(
  SELECT set_config(name, value, false)
  FROM (VALUES ('client_connection_check_interval', '1000'), ('tcp_keepalives_idle', '15'),
               ('tcp_keepalives_interval', '5'), ('tcp_keepalives_count', '3')) AS wanted(name, value)
  WHERE current_setting(name, true) IS NOT NULL)";

constexpr const char* kIdentifyServer =
    "SELECT (extract(epoch FROM pg_postmaster_start_time()) * 1000000)::int8";

// The planner's estimate for a full batch is near the one at which it would compile the statement.
constexpr const char* kSetUpTransaction = R"(
  SELECT set_config('statement_timeout', $1, true), set_config('jit', 'off', true),
         set_config('idle_in_transaction_session_timeout', $1, true),
         CASE WHEN current_setting('synchronous_commit') <> 'remote_apply'
              THEN set_config('synchronous_commit', 'on', true) END)";

absl::Status TimedOut() {
  return Unavailable("the server did not answer within the store's `timeout`");
}

pg_conn* StartConnecting(const Address::Options& options) {
  std::vector<const char*> names;
  std::vector<const char*> values;
  for (const auto& [name, value] : options) {
    names.push_back(name.c_str());
    values.push_back(value.c_str());
  }
  names.push_back(nullptr);
  values.push_back(nullptr);
  return PQconnectStartParams(names.data(), values.data(), /*expand_dbname=*/0);
}

bool Enqueue(pg_conn* connection, const Statement& statement) {
  std::vector<Oid> types;
  std::vector<const char*> values;
  std::vector<int> sizes;
  for (const Parameter& parameter : statement.parameters) {
    types.push_back(static_cast<Oid>(parameter.type));
    values.push_back(parameter.bytes.data());
    sizes.push_back(static_cast<int>(parameter.bytes.size()));
  }
  const std::vector<int> formats(types.size(), kBinary);
  return PQsendQueryParams(connection, statement.sql.c_str(), static_cast<int>(types.size()),
                           types.data(), values.data(), sizes.data(), formats.data(), kBinary) != 0;
}

}  // namespace

absl::Status Session::BeginCall(const CallLimit& limit, bool writable) {
  limit_ = &limit;
  // An idle connection has something to read if the server has closed it.
  if (connected() && !Ready(POLLIN, 0) && (!writable || server_ == primary_)) {
    return absl::OkStatus();
  }
  absl::Status status = Connect(writable);
  if (status.ok()) return status;
  connection_.reset();
  // libpq's own way past a host that hangs, connect_timeout, works only in its blocking calls.
  if (limit.Reached()) ++first_host_;
  return status;
}

void Session::EndCall() {
  RollBack();
  limit_ = nullptr;
}

absl::StatusOr<Result> Session::Query(Statement statement) {
  Queue(std::move(statement));
  const std::vector<Statement> statements = std::exchange(queued_, {});
  if (connection_ == nullptr) return Unavailable("the connection to the server was lost");
  if (const absl::Status sent = Send(statements); !sent.ok()) {
    connection_.reset();
    return sent;
  }
  return Receive();
}

// In any stricter isolation, the claim would be read as it was when the transaction began.
void Session::BeginTransaction() {
  const Duration left = limit_->deadline() - SteadyNow();
  const milliseconds timeout =
      std::clamp(std::chrono::ceil<milliseconds>(left), milliseconds(1), kLongestTimeout);
  Queue({"BEGIN ISOLATION LEVEL READ COMMITTED"});
  Queue({kSetUpTransaction, {Parameter::Text(std::to_string(timeout.count()))}});
}

void Session::RollBack() {
  queued_.clear();
  if (connection_ == nullptr || PQtransactionStatus(get()) == PQTRANS_IDLE) return;
  if (!Run({"ROLLBACK"}).ok()) connection_.reset();
}

std::string Session::User() const { return connection_ != nullptr ? PQuser(get()) : ""; }

void Session::Finish::operator()(pg_conn* connection) const { PQfinish(connection); }

absl::Status Session::Connect(bool writable) {
  Address::Options options = address_.OptionsFrom(first_host_);
  options.emplace("fallback_application_name", "weir");
  if (writable) options.emplace("target_session_attrs", "read-write");
  // This means that bytes are never converted.
  options["client_encoding"] = "SQL_ASCII";
  connection_.reset(StartConnecting(options));
  if (connection_ == nullptr) return Unavailable("cannot connect: out of memory");
  PQsetErrorVerbosity(get(), PQERRORS_VERBOSE);
  PQsetNoticeProcessor(
      get(), [](void* /*unused*/, const char* /*notice*/) {}, nullptr);
  WEIR_RETURN_IF_ERROR(AwaitLogin());
  if (PQsetnonblocking(get(), 1) != 0 || PQenterPipelineMode(get()) == 0) {
    return LostConnection(get());
  }
  // A server on another system may refuse these, and works without them.
  if (absl::Status set_up = Run({kSetUpSession}); !connected()) return set_up;
  const absl::StatusOr<Result> started = Query({kIdentifyServer});
  if (!connected()) return started.status();
  server_ = started.ok() ? started->Integer(0, 0) : 0;
  if (writable) primary_ = server_;
  return absl::OkStatus();
}

absl::Status Session::AwaitLogin() {
  PostgresPollingStatusType state = PGRES_POLLING_WRITING;
  while (state != PGRES_POLLING_OK) {
    if (PQstatus(get()) == CONNECTION_BAD) return ConnectError(get());
    WEIR_RETURN_IF_ERROR(
        Annotate(Await(state == PGRES_POLLING_READING ? POLLIN : POLLOUT), "cannot connect"));
    state = PQconnectPoll(get());
  }
  return absl::OkStatus();
}

absl::Status Session::Send(const std::vector<Statement>& statements) {
  if (limit_->Reached()) return TimedOut();
  for (const Statement& statement : statements) {
    if (!Enqueue(get(), statement)) return LostConnection(get());
  }
  if (PQpipelineSync(get()) == 0) return LostConnection(get());
  int unsent = 0;
  while ((unsent = PQflush(get())) > 0) WEIR_RETURN_IF_ERROR(Exchange(/*sending=*/true));
  return unsent == 0 ? absl::OkStatus() : LostConnection(get());
}

// The first error, or else the last result.
absl::StatusOr<Result> Session::Receive() {
  absl::StatusOr<Result> outcome = Result();
  while (true) {
    absl::StatusOr<Result> next = NextResult();
    const ExecStatusType kind = next.ok() ? PQresultStatus(next->get()) : PGRES_FATAL_ERROR;
    if (kind == PGRES_PIPELINE_SYNC) return outcome;
    if (kind == PGRES_FATAL_ERROR && (!next.ok() || NeedsReconnect(next->get()))) {
      connection_.reset();
      return next.ok() ? ErrorIn(next->get()) : next.status();
    }
    if (!outcome.ok()) continue;
    outcome = kind == PGRES_FATAL_ERROR ? ErrorIn(next->get()) : std::move(next);
  }
}

// libpq gives a null after each statement's result.
absl::StatusOr<Result> Session::NextResult() {
  for (int nulls = 0; nulls < 2; ++nulls) {
    while (PQisBusy(get()) != 0) WEIR_RETURN_IF_ERROR(Exchange(/*sending=*/false));
    if (pg_result* result = PQgetResult(get())) return Result(result);
  }
  return LostConnection(get());
}

absl::Status Session::Exchange(bool sending) {
  WEIR_RETURN_IF_ERROR(Await(sending ? POLLIN | POLLOUT : POLLIN));
  return PQconsumeInput(get()) != 0 ? absl::OkStatus() : LostConnection(get());
}

absl::Status Session::Await(short events) const {
  while (!limit_->Reached()) {
    if (PQsocket(get()) < 0) return LostConnection(get());
    if (Ready(events, kPollMs)) return absl::OkStatus();
  }
  return TimedOut();
}

bool Session::Ready(short events, int timeout_ms) const {
  pollfd socket{.fd = PQsocket(get()), .events = events};
  return ::poll(&socket, 1, timeout_ms) > 0;
}

}  // namespace weir::postgres
