#include "transport/address.h"

#include <arpa/inet.h>
#include <sys/un.h>

#include <charconv>

#include "absl/strings/ascii.h"
#include "base/status.h"
#include "base/text.h"

namespace weir {
namespace {

constexpr std::string_view kUnixScheme = "unix:";
constexpr size_t kMaxPathBytes = sizeof(sockaddr_un::sun_path) - 1;

absl::StatusOr<Address> ParsePath(std::string_view path) {
  while (path.starts_with("//")) path.remove_prefix(1);
  if (path.empty()) return InvalidArgument("the address \"unix:\" has no path");
  if (path.size() > kMaxPathBytes) {
    return InvalidArgument("the socket path {} has {} bytes; the system allows {}", Quote(path),
                           path.size(), kMaxPathBytes);
  }
  return Address{.path = std::string(path)};
}

bool ParsePort(std::string_view text, uint16_t& port) {
  const auto [end, error] = std::from_chars(text.begin(), text.end(), port);
  return error == std::errc() && end == text.end();
}

bool ParseHost(std::string_view text, std::string& host) {
  const bool bracketed = text.starts_with('[') && text.ends_with(']');
  host = bracketed ? text.substr(1, text.size() - 2) : text;
  return !host.empty() && host.find_first_of(bracketed ? "/ " : "/ :") == std::string::npos;
}

}  // namespace

bool Address::IsLocal() const {
  if (is_unix() || host == "localhost") return true;
  in_addr four{};
  if (::inet_pton(AF_INET, host.c_str(), &four) == 1) {
    return ntohl(four.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
  }
  in6_addr six{};
  return ::inet_pton(AF_INET6, host.c_str(), &six) == 1 && IN6_IS_ADDR_LOOPBACK(&six);
}

std::string Address::Text() const {
  if (is_unix()) return fmt::format("{}{}", kUnixScheme, path);
  if (host.find(':') != std::string::npos) return fmt::format("[{}]:{}", host, port);
  return fmt::format("{}:{}", host, port);
}

std::string Address::Escaped() const {
  std::string escaped;
  for (const unsigned char byte : Text()) {
    const bool plain = absl::ascii_isgraph(byte) && byte != '%' && byte != '?' && byte != '#';
    escaped += plain ? std::string(1, static_cast<char>(byte)) : fmt::format("%{:02X}", byte);
  }
  return escaped;
}

absl::StatusOr<Address> ParseAddress(std::string_view text) {
  if (text.starts_with(kUnixScheme)) return ParsePath(text.substr(kUnixScheme.size()));
  Address address;
  const size_t colon = text.rfind(':');
  if (colon == std::string_view::npos || !ParseHost(text.substr(0, colon), address.host) ||
      !ParsePort(text.substr(colon + 1), address.port)) {
    return InvalidArgument("{} is not an address; write one like {} or unix:/run/weir/weir.sock",
                           Quote(text), kDefaultAddress);
  }
  return address;
}

}  // namespace weir
