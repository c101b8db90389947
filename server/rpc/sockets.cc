#include "server/rpc/sockets.h"

#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <cerrno>
#include <set>
#include <system_error>

#include "base/status.h"

namespace weir {
namespace {

// How long sent bytes may go unacknowledged before the peer is taken to be gone.
constexpr int kPeerTimeoutMs = 20'000;

absl::Status InUse(std::string_view by) {
  return absl::AlreadyExistsError(
      fmt::format("it is in use by {}; stop that, or change `listen`", by));
}

absl::Status LastError() {
  if (errno == EADDRINUSE) return InUse("another daemon or program");
  return FailedPrecondition("{}", std::generic_category().message(errno));
}

Descriptor NewSocket(int family) {
  return Descriptor(::socket(family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
}

void SetOption(const Descriptor& socket, int level, int name, int value) {
  ::setsockopt(socket.get(), level, name, &value, sizeof(value));
}

in_port_t& PortOf(sockaddr& address) {
  return address.sa_family == AF_INET ? reinterpret_cast<sockaddr_in&>(address).sin_port
                                      : reinterpret_cast<sockaddr_in6&>(address).sin6_port;
}

// Connections inherit the options.
absl::Status AddPort(addrinfo& where, Sockets& sockets) {
  Descriptor socket = NewSocket(where.ai_family);
  if (socket.get() < 0) return LastError();
  SetOption(socket, SOL_SOCKET, SO_REUSEADDR, 1);
  SetOption(socket, IPPROTO_TCP, TCP_NODELAY, 1);
  SetOption(socket, IPPROTO_TCP, TCP_USER_TIMEOUT, kPeerTimeoutMs);
  if (where.ai_family == AF_INET6) SetOption(socket, IPPROTO_IPV6, IPV6_V6ONLY, 0);
  PortOf(*where.ai_addr) = htons(sockets.address.port);
  if (::bind(socket.get(), where.ai_addr, where.ai_addrlen) != 0 ||
      ::listen(socket.get(), SOMAXCONN) != 0 ||
      ::getsockname(socket.get(), where.ai_addr, &where.ai_addrlen) != 0) {
    return LastError();
  }
  sockets.address.port = ntohs(PortOf(*where.ai_addr));
  sockets.descriptors.push_back(std::move(socket));
  return absl::OkStatus();
}

// Passes over those of the host's addresses that this machine lacks, but none that is in use.
absl::Status AddHost(const std::string& host, Sockets& sockets) {
  const addrinfo hints = {.ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (const int error = ::getaddrinfo(host.c_str(), nullptr, &hints, &found)) {
    return FailedPrecondition("{}", ::gai_strerror(error));
  }
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(found, ::freeaddrinfo);
  std::set<std::string> seen;
  absl::Status status;
  for (addrinfo* each = found; each != nullptr; each = each->ai_next) {
    if (!seen.emplace(reinterpret_cast<char*>(each->ai_addr), each->ai_addrlen).second) continue;
    status = AddPort(*each, sockets);
    if (absl::IsAlreadyExists(status)) return status;
  }
  return sockets.descriptors.empty() ? status : absl::OkStatus();
}

// Either way of writing "every interface" takes both IPv4 and IPv6, where the machine has both.
absl::Status BindTcp(Sockets& sockets) {
  const std::string& host = sockets.address.host;
  if (host != "0.0.0.0" && host != "::") return AddHost(host, sockets);
  const absl::Status both = AddHost("::", sockets);
  return both.ok() || absl::IsAlreadyExists(both) ? both : AddHost("0.0.0.0", sockets);
}

absl::Status RemoveIfStale(const sockaddr_un& address, Log& log) {
  struct stat file = {};
  if (::lstat(address.sun_path, &file) != 0) return absl::OkStatus();
  if (!S_ISSOCK(file.st_mode)) {
    return FailedPrecondition("a file that is not a socket is there; move it, or change `listen`");
  }
  const Descriptor probe = NewSocket(AF_UNIX);
  if (::connect(probe.get(), reinterpret_cast<const sockaddr*>(&address), sizeof(address)) == 0 ||
      errno != ECONNREFUSED) {
    return InUse("another program");
  }
  log.Info(fmt::format("replacing the stale socket {}", address.sun_path));
  return ::unlink(address.sun_path) == 0 ? absl::OkStatus() : LastError();
}

absl::Status BindUnix(Sockets& sockets, std::optional<unsigned> mode, FileSystem& files, Log& log) {
  absl::StatusOr<std::unique_ptr<FileLock>> lock = files.Lock(sockets.address.path + ".lock");
  if (absl::IsAlreadyExists(lock.status())) return InUse("another daemon");
  WEIR_ASSIGN_OR_RETURN(sockets.lock, std::move(lock));
  sockaddr_un address = {.sun_family = AF_UNIX};
  sockets.address.path.copy(address.sun_path, sizeof(address.sun_path) - 1);
  WEIR_RETURN_IF_ERROR(RemoveIfStale(address, log));
  const int socket = sockets.descriptors.emplace_back(NewSocket(AF_UNIX)).get();
  if (socket < 0 || ::bind(socket, reinterpret_cast<sockaddr*>(&address), sizeof(address)) != 0 ||
      (mode && ::chmod(address.sun_path, *mode) != 0) || ::listen(socket, SOMAXCONN) != 0) {
    return LastError();
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<Sockets> Bind(const Address& address, std::optional<unsigned> mode,
                             FileSystem& files, Log& log) {
  Sockets sockets = {.address = address};
  WEIR_RETURN_IF_ERROR(address.is_unix() ? BindUnix(sockets, mode, files, log) : BindTcp(sockets));
  return sockets;
}

}  // namespace weir
