#include "server/drivers/postgres/connector.h"

#include <libpq-fe.h>
#include <poll.h>

#include <algorithm>

#include "base/status.h"
#include "server/drivers/postgres/errors.h"

namespace weir::postgres {
namespace {

// A wait notices this soon that its limit has been reached.
constexpr int kPollMs = 20;

}  // namespace

void Disconnect::operator()(pg_conn* connection) const { PQfinish(connection); }

bool IsReady(const pg_conn* connection, short events, int timeout_ms) {
  pollfd socket{.fd = PQsocket(connection), .events = events};
  return ::poll(&socket, 1, timeout_ms) > 0;
}

absl::StatusOr<bool> AwaitSocket(const pg_conn* connection, short events, const CallLimit& limit,
                                 Time until) {
  while (!limit.Reached()) {
    if (PQsocket(connection) < 0) return LostConnection(connection);
    if (IsReady(connection, events, kPollMs)) return true;
    if (SteadyNow() >= until) return false;
  }
  return NoAnswer();
}

absl::StatusOr<Link> Connector::Connect(const CallLimit& limit, bool writable) {
  while (true) {
    Link link(StartConnecting(NextOptions(writable)));
    if (link == nullptr) return Unavailable("cannot connect: out of memory");
    PQsetErrorVerbosity(link.get(), PQERRORS_VERBOSE);
    PQsetNoticeProcessor(
        link.get(), [](void* /*unused*/, const char* /*notice*/) {}, nullptr);
    WEIR_ASSIGN_OR_RETURN(const bool logged_in, LogIn(link.get(), limit));
    if (logged_in) return link;
  }
}

bool Connector::NoteHung(const Endpoint& endpoint) {
  const MutexLock lock(mutex_);
  return last_hung_.insert_or_assign(endpoint, SteadyNow()).second;
}

Address::Options Connector::NextOptions(bool writable) {
  std::map<Endpoint, Time> last_hung;
  {
    const MutexLock lock(mutex_);
    last_hung = last_hung_;
  }
  Address::Options options = address_.options();
  if (!last_hung.empty()) {
    std::vector<Endpoint> endpoints = address_.Endpoints();
    std::ranges::stable_sort(endpoints, {}, [&](const Endpoint& one) { return last_hung[one]; });
    if (endpoints.size() > 1) options = address_.OptionsFor(endpoints);
    const MutexLock lock(mutex_);
    std::erase_if(last_hung_,
                  [&](const auto& hung) { return std::ranges::count(endpoints, hung.first) == 0; });
  }
  options.emplace("fallback_application_name", "weir");
  if (writable) options.emplace("target_session_attrs", "read-write");
  // This means that bytes are never converted.
  options["client_encoding"] = "SQL_ASCII";
  return options;
}

// Gives false to start again with another server, once this one has had half the time. One that has
// hung before gets all of it: the others have had their turn, and it may only be slow.
absl::StatusOr<bool> Connector::LogIn(pg_conn* connection, const CallLimit& limit) {
  const Time hung_at = SteadyNow() + (limit.deadline() - SteadyNow()) / 2;
  std::optional<Endpoint> awaited;
  PostgresPollingStatusType state = PGRES_POLLING_WRITING;
  while (state != PGRES_POLLING_OK) {
    if (PQstatus(connection) == CONNECTION_BAD) return ConnectError(connection);
    const Endpoint endpoint = Endpoint::Of(connection);
    const absl::StatusOr<bool> ready =
        AwaitSocket(connection, state == PGRES_POLLING_READING ? POLLIN : POLLOUT, limit,
                    endpoint == awaited ? kNoDeadline : hung_at);
    WEIR_RETURN_IF_ERROR(Annotate(ready.status(), "cannot connect"));
    if (*ready) {
      state = PQconnectPoll(connection);
    } else if (NoteHung(endpoint) && address_.Endpoints().size() > 1) {
      return false;
    } else {
      awaited = endpoint;
    }
  }
  return true;
}

}  // namespace weir::postgres
