#pragma once

#include <sys/types.h>

#include <functional>
#include <thread>

#include "absl/container/flat_hash_map.h"
#include "base/mutex.h"
#include "base/time.h"
#include "server/rpc/sockets.h"

namespace weir {

// Accepts one address's connections, up to a limit, on a thread of its own. gRPC's own listener has
// no limit, and so would let clients take the file descriptors that the journal needs.
class Listener {
 public:
  // Takes over a connection, and closes it in the end.
  using Handler = std::function<void(int listening, int connection)>;

  // What was seen since the last look.
  struct Report {
    size_t refused = 0;
    size_t dropped = 0;
  };

  Listener(Sockets sockets, size_t max_connections);
  ~Listener();

  const Address& address() const { return sockets_.address; }

  void Start(Handler handler);
  // No connection is handed over once this has returned.
  void Stop();

  // To be called regularly. Drops each connection that has had no room for output at any call since
  // `stuck_since`. Its client reads nothing at all, so gRPC could not even cancel its calls.
  Report Inspect(Time now, Time stuck_since);

 private:
  // gRPC does not tell when it closes one. The inode shows whether a descriptor is still the same.
  struct Connection {
    ino_t inode = 0;
    Time writable;  // When it last was.
  };

  void Run(const Handler& handler);
  void Accept(int listening, const Handler& handler);
  bool Admit(int connection);
  void ForgetClosed() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Sockets sockets_;
  const size_t max_connections_;
  const Descriptor stop_;  // An eventfd.
  std::thread thread_;

  Mutex mutex_;
  absl::flat_hash_map<int, Connection> connections_ ABSL_GUARDED_BY(mutex_);
  size_t refused_ ABSL_GUARDED_BY(mutex_) = 0;
};

// Raises the limit on open files as far as is allowed, and gives how many connections fit in it
// beside the daemon's other files.
size_t MakeRoomForConnections();

}  // namespace weir
