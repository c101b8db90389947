#pragma once

#include <array>

#include "server/rpc/calls.h"

namespace weir {

// What the daemon serves.
struct Services {
  Services();

  RawService cache;
  RawService admin;
  RawService health;
  RawService reflection;
  const std::array<RawService*, 4> all = {&cache, &admin, &health, &reflection};
};

// Makes `worker` serve every method. For the worker's own thread.
void AcceptCalls(Worker& worker, Services& services);

}  // namespace weir
