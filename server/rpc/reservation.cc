#include "server/rpc/reservation.h"

#include <netdb.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include <cerrno>
#include <system_error>

#include "base/status.h"

namespace weir {
namespace {

// Gives 0 if `action` succeeds on a new socket, and otherwise the errno.
template <typename Action>
int TryOnSocket(int family, Action action) {
  const int socket = ::socket(family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
  if (socket < 0) return errno;
  const int error = action(socket) == 0 ? 0 : errno;
  ::close(socket);
  return error;
}

int TryToBind(const addrinfo& address) {
  return TryOnSocket(address.ai_family, [&](int socket) {
    const int on = 1;
    ::setsockopt(socket, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on));
    return ::bind(socket, address.ai_addr, address.ai_addrlen);
  });
}

int TryToConnect(const std::string& path) {
  sockaddr_un address = {.sun_family = AF_UNIX};
  path.copy(address.sun_path, sizeof(address.sun_path) - 1);
  return TryOnSocket(AF_UNIX, [&](int socket) {
    return ::connect(socket, reinterpret_cast<const sockaddr*>(&address), sizeof(address));
  });
}

absl::Status InUse(std::string_view by) {
  return FailedPrecondition("it is in use by {}; stop that, or change `listen`", by);
}

absl::Status CheckPort(const Address& address) {
  const addrinfo hints = {.ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  const std::string port = std::to_string(address.port);
  if (const int error = ::getaddrinfo(address.host.c_str(), port.c_str(), &hints, &found)) {
    return FailedPrecondition("{}", ::gai_strerror(error));
  }
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(found, ::freeaddrinfo);
  bool usable = false;
  int error = 0;
  for (const addrinfo* each = found; each != nullptr; each = each->ai_next) {
    error = TryToBind(*each);
    if (error == EADDRINUSE) return InUse("another daemon or program");
    usable |= error == 0;
  }
  if (usable) return absl::OkStatus();
  return FailedPrecondition("{}", std::generic_category().message(error));
}

absl::Status CheckSocketFile(const std::string& path, Log& log) {
  struct stat file = {};
  if (::lstat(path.c_str(), &file) != 0) return absl::OkStatus();
  if (!S_ISSOCK(file.st_mode)) {
    return FailedPrecondition("a file that is not a socket is there; move it, or change `listen`");
  }
  if (TryToConnect(path) != ECONNREFUSED) return InUse("another program");
  log.Info(fmt::format("replacing the stale socket {}", path));
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<std::unique_ptr<FileLock>> Reserve(const Address& address, FileSystem& files,
                                                  Log& log) {
  if (!address.is_unix()) {
    WEIR_RETURN_IF_ERROR(CheckPort(address));
    return std::unique_ptr<FileLock>();
  }
  absl::StatusOr<std::unique_ptr<FileLock>> lock = files.Lock(address.path + ".lock");
  if (absl::IsAlreadyExists(lock.status())) return InUse("another daemon");
  if (lock.ok()) WEIR_RETURN_IF_ERROR(CheckSocketFile(address.path, log));
  return lock;
}

}  // namespace weir
