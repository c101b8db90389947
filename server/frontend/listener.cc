#include "server/frontend/listener.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>

#include <thread>

#include "server/frontend/sockets.h"

namespace weir {
namespace {

// The listener waits so long after accept() has failed for want of descriptors or memory.
constexpr std::chrono::milliseconds kPause(50);

// Gives 0 unless it is an open socket.
ino_t InodeOf(int descriptor) {
  struct stat file = {};
  return ::fstat(descriptor, &file) == 0 && S_ISSOCK(file.st_mode) ? file.st_ino : 0;
}

bool IsWritable(int connection) {
  pollfd request = {.fd = connection, .events = POLLOUT};
  return ::poll(&request, 1, 0) != 0;
}

// The descriptor may be closed and used again at any moment; a copy of it cannot.
void Drop(int connection, ino_t inode) {
  const int copy = ::fcntl(connection, F_DUPFD_CLOEXEC, 0);
  if (copy < 0) return;
  if (InodeOf(copy) == inode) ::shutdown(copy, SHUT_RDWR);
  ::close(copy);
}

}  // namespace

Listener::Listener(std::unique_ptr<Sockets> sockets, size_t max_connections)
    : sockets_(std::move(sockets)), max_connections_(max_connections) {}

Listener::~Listener() {
  Stop();
  if (address().is_unix()) ::unlink(address().path.c_str());
}

const Address& Listener::address() const { return sockets_->address; }

void Listener::Start(Handler handler) {
  handler_ = std::move(handler);
  for (size_t socket = 0; socket < sockets_->acceptors.size(); ++socket) Accept(socket);
}

void Listener::Stop() {
  sockets_->thread.stop();
  sockets_->thread.join();
  sockets_->acceptors.clear();
}

Listener::Report Listener::Inspect(Time now, Time stuck_since) {
  const MutexLock lock(mutex_);
  ForgetClosed();
  Report report = {.refused = std::exchange(refused_, 0)};
  for (auto& [descriptor, connection] : connections_) {
    if (IsWritable(descriptor)) connection.last_writable = now;
    if (connection.last_writable >= stuck_since) continue;
    Drop(descriptor, connection.inode);
    ++report.dropped;
  }
  return report;
}

void Listener::Accept(size_t socket) {
  using Connected = asio::generic::stream_protocol::socket;
  sockets_->acceptors[socket].async_accept([this, socket](std::error_code error, Connected peer) {
    if (!error) peer.native_non_blocking(true, error);
    if (error) {
      std::this_thread::sleep_for(kPause);
    } else if (Admit(peer.native_handle())) {
      handler_(sockets_->acceptors[socket].native_handle(), peer.release());
    }
    Accept(socket);
  });
}

bool Listener::Admit(int connection) {
  const MutexLock lock(mutex_);
  if (connections_.size() >= max_connections_) ForgetClosed();
  if (connections_.size() >= max_connections_) {
    ++refused_;
    return false;
  }
  connections_[connection] = {InodeOf(connection), SteadyNow()};
  return true;
}

void Listener::ForgetClosed() {
  absl::erase_if(connections_,
                 [](const auto& each) { return InodeOf(each.first) != each.second.inode; });
}

}  // namespace weir
