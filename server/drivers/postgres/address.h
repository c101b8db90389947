#pragma once

#include <compare>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"

struct pg_conn;

namespace weir::postgres {

// This is one server, as libpq's options of these names give it.
struct Endpoint {
  // Gives the one that the connection is trying, or has reached.
  static Endpoint Of(const pg_conn* connection);

  friend auto operator<=>(const Endpoint&, const Endpoint&) = default;

  std::string host;
  std::string hostaddr;  // It is empty for a Unix socket, or a name that has no address.
  int port = 0;
};

// The `url` setting says how to reach a database and log in. It holds a secret.
class Address {
 public:
  using Options = std::map<std::string, std::string>;

  // Takes a URI, or libpq's "keyword=value" form. An error shows no part of it.
  static absl::StatusOr<Address> Parse(std::string_view url);

  // Gives "HOST:PORT/DATABASE", with what the environment supplies. It has no secret.
  std::string Place() const;

  // Gives the address in the keyword form, with no secret; or nothing if it had none.
  std::optional<std::string> WithoutPasswords() const;

  const Options& options() const { return options_; }

  // Gives every server that libpq would try, in its order: from the URL, a service file or the
  // environment, and with one for each address of a name. It blocks to look up the names.
  std::vector<Endpoint> Endpoints() const;
  // Gives the options, changed to try just these servers.
  Options OptionsFor(const std::vector<Endpoint>& endpoints) const;

 private:
  Options options_;
};

// Calls PQconnectStartParams(). The caller owns the result.
pg_conn* StartConnecting(const Address::Options& options);

}  // namespace weir::postgres
