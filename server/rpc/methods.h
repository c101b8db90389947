#pragma once

#include "server/rpc/calls.h"

namespace weir {

// What the daemon serves, apart from reflection.
struct Services {
  Services();

  RawService cache;
  RawService admin;
  RawService health;
};

// Makes `worker` serve every method. For the worker's own thread.
void AcceptCalls(Worker& worker, Services& services);

}  // namespace weir
