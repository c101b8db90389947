#pragma once

#include <cstddef>
#include <optional>
#include <string>

#include "base/time.h"

namespace weir {

// Says how a client checks a server, and proves itself to it. Empty members are not used.
struct ChannelSecurity {
  // Naming any of the four below turns it on too.
  bool tls = false;
  std::string ca_file;    // These may sign the server's certificate, in place of the system's list.
  std::string cert_file;  // This and `key_file` are for mutual TLS.
  std::string key_file;
  std::string server_name;  // The server's certificate must name this, in place of the host.

  std::string token_file;  // It holds a bearer token, which is sent with or without TLS.

  bool UsesTls() const {
    return tls || !ca_file.empty() || !cert_file.empty() || !key_file.empty() ||
           !server_name.empty();
  }
  bool operator==(const ChannelSecurity&) const = default;
};

// Says who may call a server. Empty members are not used.
struct ServerSecurity {
  // TLS is for every listener but Unix sockets.
  std::string cert_file;
  std::string key_file;
  std::string client_ca_file;  // Each client needs a certificate that one of these has signed.

  std::string tokens_file;              // It applies to every listener.
  std::optional<unsigned> socket_mode;  // Unix sockets get these permissions.

  bool insecure = false;  // It may listen beyond loopback, though it authenticates nobody.

  bool Authenticates() const { return !client_ca_file.empty() || !tokens_file.empty(); }
  bool operator==(const ServerSecurity&) const = default;
};

// These keep clients from exhausting a server.
struct ServerLimits {
  // A member of a batch is charged so much to `request_memory`, beside its bytes.
  static constexpr size_t kBytesPerOperation = 512;

  size_t max_connections = 1024;  // Each address takes so many.
  size_t max_streams = 1024;      // Each connection may have so many calls in progress.
  size_t max_message = size_t{160} << 20;
  // Half is for bytes as they arrive, and half for the calls that have begun.
  size_t request_memory = size_t{512} << 20;
  // While that is short, a client may leave an answer unread for so long.
  Duration unread_timeout = std::chrono::seconds(5);
  // For so long a client may send nothing, not even the answer to a ping.
  Duration silence_timeout = std::chrono::seconds(40);

  bool operator==(const ServerLimits&) const = default;
};

}  // namespace weir
