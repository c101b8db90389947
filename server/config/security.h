#pragma once

#include "server/config/section.h"
#include "transport/options.h"

namespace weir::config {

// Who may call the daemon: the keys `tls`, `auth`, `socket_mode` and `insecure`. It is a fault if
// that leaves one of `listen` open to other machines. No file is read.
ServerSecurity ReadServerSecurity(Section& root, const std::vector<std::string>& listen);

// How the daemon calls another server: the keys `tls` and `token_file` of `section`. `tls` is true,
// false, or a map of `ca_file`, `cert_file`, `key_file` and `server_name`. No file is read.
ChannelSecurity ReadChannelSecurity(Section& section);

}  // namespace weir::config
