#pragma once

#include "server/drivers/grpc/opened.h"

namespace weir::plug_in {

// Gives a maker of connections to the plug-in, which add their calls to `requests`. A claim is the
// plug-in's own, or else the value of `claim_key`.
Driver::Connect ConnectionsTo(std::shared_ptr<const Opened> opened, RequestCounts& requests);

}  // namespace weir::plug_in
