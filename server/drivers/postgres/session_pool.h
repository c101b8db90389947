#pragma once

#include <condition_variable>
#include <deque>
#include <memory>
#include <mutex>
#include <vector>

#include "server/drivers/postgres/session.h"

namespace weir::postgres {

// This holds the sessions of one store. Any of them serves any call, so a store works with as few
// connections as its server allows. It is thread-safe.
class SessionPool {
 public:
  struct GiveBack {
    void operator()(Session* session) const;
    SessionPool* pool;
  };
  using Lease = std::unique_ptr<Session, GiveBack>;

  SessionPool(Address address, size_t most) : connector_(std::move(address)), most_(most) {}

  // Gives a session whose call has begun, and ends with the lease. It connects only if none is
  // idle. If that fails while others are in use, it waits for one of those. A store that
  // writes also reads from the primary, where its writes are sure to be.
  absl::StatusOr<Lease> Borrow(const CallLimit& limit, Store::Access access);

 private:
  // Callers are served in order. It gives null if the limit is reached first.
  Lease Take(const CallLimit& limit);
  // Gives false if there is no other session to wait for than the caller's own.
  bool NoteRefusal();

  Connector connector_;
  const size_t most_;
  std::mutex mutex_;  // It guards all below.
  std::condition_variable changed_;
  std::vector<std::unique_ptr<Session>> idle_;  // Each was connected when it came back.
  std::deque<const CallLimit*> waiting_;  // It has at most one for each of the store's threads.
  size_t lent_ = 0;
  Time grow_from_;  // Until then, no connection is opened beside others.
};

}  // namespace weir::postgres
