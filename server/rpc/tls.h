#pragma once

#include <memory>
#include <string>

#include "server/rpc/watched.h"
#include "transport/options.h"

namespace grpc {
class ServerCredentials;
}

namespace weir {

// A server's side of TLS, in PEM that has been checked.
struct Certificates {
  std::string chain;
  std::string key;
  std::string client_authorities;  // If not empty, each client must have a certificate from one.
};

Watched<Certificates> WatchCertificates(const ServerSecurity& security);

// For one port. Each handshake uses what `certificates` holds then. They must have been loaded, and
// must outlive the server.
std::shared_ptr<grpc::ServerCredentials> TlsCredentials(const Watched<Certificates>& certificates);

}  // namespace weir
