#pragma once

#include <cstddef>
#include <map>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"

namespace weir::postgres {

// How to reach a database and log in: the `url` setting. It holds a secret.
class Address {
 public:
  using Options = std::map<std::string, std::string>;

  // A URI, or libpq's "keyword=value" form. An error shows no part of it.
  static absl::StatusOr<Address> Parse(std::string_view url);

  // "HOST:PORT/DATABASE", with what the environment supplies. It has no secret.
  std::string Place() const;

  // libpq's options, with a list of hosts turned so that it starts at number `first_host`.
  Options OptionsFrom(size_t first_host) const;

 private:
  Options options_;
};

}  // namespace weir::postgres
