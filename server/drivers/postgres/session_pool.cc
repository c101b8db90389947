#include "server/drivers/postgres/session_pool.h"

#include "base/status.h"

namespace weir::postgres {
namespace {

// A server that has refused one more connection is not asked again for so long.
constexpr Duration kRefusalPause = std::chrono::seconds(1);
// A waiting call notices this soon that its limit has been reached.
constexpr Duration kLimitCheckPeriod = std::chrono::milliseconds(20);

}  // namespace

void SessionPool::GiveBack::operator()(Session* session) const {
  std::unique_ptr<Session> owned(session);
  owned->EndCall();
  const std::scoped_lock lock(pool->mutex_);
  --pool->lent_;
  if (owned->connected()) pool->idle_.push_back(std::move(owned));
  pool->changed_.notify_all();
}

absl::StatusOr<SessionPool::Lease> SessionPool::Borrow(const CallLimit& limit,
                                                       Store::Access access) {
  absl::Status status = Unavailable("none of the store's `connections` was free within `timeout`");
  while (Lease session = Take(limit)) {
    status = session->BeginCall(limit, /*writable=*/access != Store::Access::kRead);
    if (status.ok()) return session;
    if (!NoteRefusal()) break;
  }
  return status;
}

SessionPool::Lease SessionPool::Take(const CallLimit& limit) {
  std::unique_lock lock(mutex_);
  waiting_.push_back(&limit);
  const auto has_turn = [&] {
    const bool may_connect = lent_ == 0 || (lent_ < most_ && SteadyNow() >= grow_from_);
    return waiting_.front() == &limit && (!idle_.empty() || may_connect);
  };
  bool served = false;
  while (!served && !limit.Reached()) served = changed_.wait_for(lock, kLimitCheckPeriod, has_turn);
  std::erase(waiting_, &limit);
  changed_.notify_all();
  if (!served) return {nullptr, {this}};
  ++lent_;
  if (idle_.empty()) idle_.push_back(std::make_unique<Session>(connector_));
  Lease session(idle_.back().release(), {this});
  idle_.pop_back();
  return session;
}

bool SessionPool::NoteRefusal() {
  const std::scoped_lock lock(mutex_);
  grow_from_ = SteadyNow() + kRefusalPause;
  return lent_ > 1 || !idle_.empty();
}

}  // namespace weir::postgres
