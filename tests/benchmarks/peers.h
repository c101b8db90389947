#pragma once

#include <memory>
#include <string>

#include "cli/bench/target.h"

// Other servers as targets of the load of `weir bench`.

namespace weir::bench {

using Connected = absl::StatusOr<std::unique_ptr<Target>>;

// `address` is "IPV4:PORT". A request is one command where the protocol has one for it, like MGET
// or MSET, so it must not both read and write.
Connected ConnectToRedis(const std::string& address, size_t connections);
Connected ConnectToMemcached(const std::string& address, size_t connections);

// Each request is one prepared statement on the table `kv`, in a transaction of its own. It must
// have one step, and a connection to itself.
Connected ConnectToPostgres(const std::string& url, size_t connections, bool rows);

// With this, as with `rows` above, each request makes the same three changes to its key's row.
Connected ConnectToRowStore(const std::string& address, bool pipeline);

}  // namespace weir::bench
