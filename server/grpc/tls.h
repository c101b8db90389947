#pragma once

#include <memory>

#include "server/frontend/frontend.h"

namespace grpc {
class ServerCredentials;
}

namespace weir {

// Makes credentials for one port. Each handshake uses what `certificates` holds then. They must
// have been loaded, and must outlive the server.
std::shared_ptr<grpc::ServerCredentials> TlsCredentials(const Watched<Certificates>& certificates);

}  // namespace weir
