#pragma once

#include <cstdint>

#include "base/clock.h"
#include "base/executor.h"
#include "base/file_system.h"
#include "base/log.h"

namespace weir {

// All that the cache takes from the world, so that a test can run it on one thread from one seed.
struct Runtime {
  Executor& control;  // Serial. Loading, write-back, claims and compaction. Its tasks never block.
  Executor& disk;     // Serial. Calls `files` for the journal.
  Executor& flash;    // Calls `files` for the flash tier, perhaps on several threads at once.
  const Clock& clock;
  FileSystem& files;
  Log& log;
  uint64_t seed;  // Identities are drawn from it: a daemon must pass a random one.
};

}  // namespace weir
