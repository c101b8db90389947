#pragma once

#include "server/cache/memory/allocator.h"

namespace weir::cli {

// It is null in a build with a sanitizer, which brings an allocator of its own.
Allocator* Jemalloc();

}  // namespace weir::cli
