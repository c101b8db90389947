#pragma once

#include <string>

namespace weir {

// How a client checks a server, and proves itself to it. Empty members are not used.
struct ChannelSecurity {
  // Naming any of the four below turns it on too.
  bool tls = false;
  std::string ca_file;    // Who may sign the server's certificate, in place of the system's list.
  std::string cert_file;  // For mutual TLS, with `key_file`.
  std::string key_file;
  std::string server_name;  // What the server's certificate must name, in place of the host.

  std::string token_file;  // Holds a bearer token, which is sent with or without TLS.

  bool UsesTls() const {
    return tls || !ca_file.empty() || !cert_file.empty() || !key_file.empty() ||
           !server_name.empty();
  }
  bool operator==(const ChannelSecurity&) const = default;
};

}  // namespace weir
