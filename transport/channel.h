#pragma once

#include <memory>

#include "absl/status/statusor.h"
#include "transport/address.h"
#include "transport/options.h"

namespace grpc {
class Channel;
}

namespace weir {

// Says whether a channel pings while it has calls, to notice a server that has gone without a word.
// The server must allow a ping every 5 s, which gRPC by default does not.
enum class Liveness : uint8_t { kAssumed, kProbed };

// The channel has a connection of its own, which is made when it is first needed and again within a
// second after it breaks. It uses no proxy, repeats no call, and takes answers of any size.
//
// Fails if a file of `security` is unusable. Later changes to them are followed within seconds.
// A call that has a token of its own keeps it.
absl::StatusOr<std::shared_ptr<grpc::Channel>> OpenChannel(const Address& address,
                                                           const ChannelSecurity& security,
                                                           Liveness liveness = Liveness::kAssumed);

// Stops gRPC and Protocol Buffers from writing to standard error, unless GRPC_VERBOSITY asks them
// to. Call it before any other thread uses them.
void SilenceGrpcLogs();

}  // namespace weir
