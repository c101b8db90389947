#pragma once

#include <array>

#include "server/grpc/calls.h"

namespace weir {

// The daemon serves these.
struct Services {
  Services();

  RawService cache;
  RawService admin;
  RawService health;
  RawService reflection;
  RawService alpha_reflection;  // Older tools call this forerunner, v1alpha.
  const std::array<RawService*, 5> all = {&cache, &admin, &health, &reflection, &alpha_reflection};
};

// Makes `worker` serve every method. Call it on the worker's own thread.
void AcceptCalls(Worker& worker, Services& services);

}  // namespace weir
