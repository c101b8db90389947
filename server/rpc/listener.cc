#include "server/rpc/listener.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include <algorithm>
#include <cerrno>

namespace weir {
namespace {

constexpr rlim_t kOtherFiles = 512;
// After accept() has failed for want of descriptors or memory.
constexpr std::chrono::milliseconds kPause(50);

// 0 unless it is an open socket.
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
  const Descriptor copy(::fcntl(connection, F_DUPFD_CLOEXEC, 0));
  if (InodeOf(copy.get()) == inode) ::shutdown(copy.get(), SHUT_RDWR);
}

}  // namespace

Listener::Listener(Sockets sockets, size_t max_connections)
    : sockets_(std::move(sockets)),
      max_connections_(max_connections),
      stop_(::eventfd(0, EFD_CLOEXEC)) {}

Listener::~Listener() {
  Stop();
  if (address().is_unix()) ::unlink(address().path.c_str());
}

void Listener::Start(Handler handler) {
  thread_ = std::thread([this, handler = std::move(handler)] { Run(handler); });
}

void Listener::Stop() {
  ::eventfd_write(stop_.get(), 1);
  if (thread_.joinable()) thread_.join();
  sockets_.descriptors.clear();
}

Listener::Report Listener::Inspect(Time now, Time stuck_since) {
  const MutexLock lock(mutex_);
  ForgetClosed();
  Report report = {.refused = std::exchange(refused_, 0)};
  for (auto& [descriptor, connection] : connections_) {
    if (IsWritable(descriptor)) connection.writable = now;
    if (connection.writable >= stuck_since) continue;
    Drop(descriptor, connection.inode);
    ++report.dropped;
  }
  return report;
}

void Listener::Run(const Handler& handler) {
  std::vector<pollfd> requests = {{.fd = stop_.get(), .events = POLLIN}};
  for (const Descriptor& socket : sockets_.descriptors) {
    requests.push_back({.fd = socket.get(), .events = POLLIN});
  }
  while (true) {
    if (::poll(requests.data(), requests.size(), -1) <= 0) continue;
    if (requests.front().revents != 0) return;
    for (const pollfd& request : requests) {
      if (request.revents != 0) Accept(request.fd, handler);
    }
  }
}

void Listener::Accept(int listening, const Handler& handler) {
  Descriptor connection(::accept4(listening, nullptr, nullptr, SOCK_CLOEXEC | SOCK_NONBLOCK));
  if (connection.get() < 0) {
    if (errno != EAGAIN && errno != ECONNABORTED) std::this_thread::sleep_for(kPause);
  } else if (Admit(connection.get())) {
    handler(listening, connection.Release());
  }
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
                 [](const auto& entry) { return InodeOf(entry.first) != entry.second.inode; });
}

size_t MakeRoomForConnections() {
  rlimit files = {};
  ::getrlimit(RLIMIT_NOFILE, &files);
  const rlimit raised = {.rlim_cur = files.rlim_max, .rlim_max = files.rlim_max};
  if (::setrlimit(RLIMIT_NOFILE, &raised) == 0) files = raised;
  return files.rlim_cur - std::min(kOtherFiles, files.rlim_cur / 2);
}

}  // namespace weir
