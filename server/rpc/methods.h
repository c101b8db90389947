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
  RawService alpha_reflection;
  const std::array<RawService*, 5> all = {&cache, &admin, &health, &reflection, &alpha_reflection};
};

// Makes `worker` serve every method. For the worker's own thread.
void AcceptCalls(Worker& worker, Services& services);

}  // namespace weir
