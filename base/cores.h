#pragma once

#include <sched.h>

#include <cstddef>

namespace weir {

// The cores that this thread may run on. Very many, if there are too many to ask.
inline size_t UsableCores() {
  cpu_set_t cores;
  return ::sched_getaffinity(0, sizeof(cores), &cores) == 0 ? CPU_COUNT(&cores) : CPU_SETSIZE;
}

}  // namespace weir
