#pragma once

#include <map>
#include <memory>

#include "base/mutex.h"
#include "server/drivers/driver.h"
#include "server/drivers/postgres/address.h"

namespace weir::postgres {

struct Disconnect {
  void operator()(pg_conn* connection) const;
};
using Link = std::unique_ptr<pg_conn, Disconnect>;

// Says whether the connection's socket has any of these events of poll() within so long.
bool IsReady(const pg_conn* connection, short events, int timeout_ms);
// Waits for one of them. Gives false if `until` comes first.
absl::StatusOr<bool> AwaitSocket(const pg_conn* connection, short events, const CallLimit& limit,
                                 Time until = kNoDeadline);

// Logs in to one of a store's servers, and remembers those that hang. libpq's own way past them,
// connect_timeout, works only in its blocking calls. It is thread-safe.
class Connector {
 public:
  explicit Connector(Address address) : address_(std::move(address)) {}

  // With `writable`, a replica does not count. Only the look-up of a name may outlast the limit.
  absl::StatusOr<Link> Connect(const CallLimit& limit, bool writable);

  // Puts the server last in the order. Gives true unless it had hung before.
  bool NoteHung(const Endpoint& endpoint);

  // Names the server that was last found to take writes.
  std::atomic<int64_t> primary = 0;

 private:
  Address::Options NextOptions(bool writable);
  absl::StatusOr<bool> LogIn(pg_conn* connection, const CallLimit& limit);

  const Address address_;
  Mutex mutex_;
  std::map<Endpoint, Time> last_hung_ ABSL_GUARDED_BY(mutex_);  // It has only listed servers.
};

}  // namespace weir::postgres
