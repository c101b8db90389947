#pragma once

#include <sys/types.h>

#include <functional>
#include <memory>

#include "absl/container/flat_hash_map.h"
#include "base/mutex.h"
#include "base/time.h"
#include "transport/address.h"

namespace weir {

struct Sockets;

// Accepts one address's connections, up to a limit, on a thread of its own. Without the limit,
// clients could take the file descriptors that the journal needs.
class Listener {
 public:
  // Takes over a connection, which does not block, and closes it in the end.
  using Handler = std::function<void(int listening, int connection)>;

  // Says what was seen since the last look.
  struct Report {
    size_t refused = 0;
    size_t dropped = 0;
  };

  Listener(std::unique_ptr<Sockets> sockets, size_t max_connections);
  ~Listener();

  const Address& address() const;

  void Start(Handler handler);
  // No connection is handed over once this has returned.
  void Stop();

  // Drops each connection that has had no room for output at any call since
  // `stuck_since`. Its client reads nothing at all, so gRPC could not even cancel its calls.
  Report Inspect(Time now, Time stuck_since);

 private:
  // gRPC does not tell when it closes one. The inode shows whether a descriptor is still the same.
  struct Connection {
    ino_t inode = 0;
    Time last_writable;
  };

  void Accept(size_t socket);
  bool Admit(int connection);
  void ForgetClosed() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const std::unique_ptr<Sockets> sockets_;
  const size_t max_connections_;
  Handler handler_;

  Mutex mutex_;
  absl::flat_hash_map<int, Connection> connections_ ABSL_GUARDED_BY(mutex_);
  size_t refused_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace weir
