#pragma once

#include "server/config/section.h"
#include "transport/options.h"

namespace weir::config {

// How the daemon calls another server: the keys `tls` and `token_file` of `section`. `tls` is true,
// false, or a map of `ca_file`, `cert_file`, `key_file` and `server_name`. No file is read.
ChannelSecurity ReadChannelSecurity(Section& section);

}  // namespace weir::config
