#include "server/stores/postgres/address.h"

#include <fmt/format.h>
#include <libpq-fe.h>

#include <algorithm>
#include <filesystem>
#include <set>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"
#include "base/status.h"

namespace weir::postgres {
namespace {

constexpr int kDefaultPort = 5432;

// Frees the list.
Address::Options Take(PQconninfoOption* list) {
  Address::Options options;
  for (const PQconninfoOption* at = list; at != nullptr && at->keyword != nullptr; ++at) {
    if (at->val != nullptr && *at->val != '\0') options[at->keyword] = at->val;
  }
  PQconninfoFree(list);
  return options;
}

std::vector<std::string> Split(const std::string& list) { return absl::StrSplit(list, ','); }

// 0 if it is no port.
int PortOf(const std::string& text) {
  int port = kDefaultPort;
  return (text.empty() || absl::SimpleAtoi(text, &port)) && port > 0 && port <= 65535 ? port : 0;
}

// libpq would take the rest of a password with a bare "@" or "/" for these, and print it.
bool HasStrayPassword(Address::Options options, bool uri) {
  const auto has_at = [&](const char* name) {
    return options[name].find('@') != std::string::npos;
  };
  return std::ranges::count(Split(options["port"]), 0, PortOf) > 0 ||
         (uri && (has_at("host") || has_at("dbname")));
}

std::string SpellHost(const std::string& host) {
  if (host.starts_with('/')) return (std::filesystem::path(host) / "").lexically_normal();
  if (host.find(':') != std::string::npos) return "[" + absl::AsciiStrToLower(host) + "]";
  return host.empty() ? "localhost" : absl::AsciiStrToLower(host);
}

}  // namespace

absl::StatusOr<Address> Address::Parse(std::string_view url) {
  const bool has_nul = url.find('\0') != std::string_view::npos;
  Address address;
  address.options_ = Take(PQconninfoParse(std::string(url).c_str(), nullptr));
  const bool uri = url.starts_with("postgres://") || url.starts_with("postgresql://");
  if (has_nul || address.options_.empty() || HasStrayPassword(address.options_, uri)) {
    return InvalidArgument(
        "expected postgresql://USER:PASSWORD@HOST:PORT/DATABASE?OPTION=VALUE, with only libpq's "
        "options, and with `@`, `/` and `%` in a password written as %40, %2F and %25");
  }
  return address;
}

std::string Address::Place() const {
  Options all = options_;
  // A service's file may set any of the rest, ahead of the environment.
  if (!all.contains("service")) all.merge(Take(PQconndefaults()));
  const std::vector<std::string> hosts = Split(all[all.contains("hostaddr") ? "hostaddr" : "host"]);
  const std::vector<std::string> ports = Split(all["port"]);
  std::set<std::string> servers;
  for (size_t i = 0; i < hosts.size(); ++i) {
    servers.insert(fmt::format("{}:{}", SpellHost(hosts[i]), PortOf(ports[i % ports.size()])));
  }
  return fmt::format("{}/{}{}", fmt::join(servers, ","),
                     all[all.contains("dbname") ? "dbname" : "user"],
                     all.contains("service") ? "?service=" + all["service"] : "");
}

Address::Options Address::OptionsFrom(size_t first_host) const {
  Options options = options_;
  for (const char* name : {"host", "hostaddr", "port"}) {
    if (!options.contains(name)) continue;
    std::vector<std::string> list = Split(options[name]);
    const auto first = list.begin() + static_cast<ptrdiff_t>(first_host % list.size());
    std::rotate(list.begin(), first, list.end());
    options[name] = fmt::format("{}", fmt::join(list, ","));
  }
  return options;
}

}  // namespace weir::postgres
