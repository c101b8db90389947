#pragma once

#include <cstddef>
#include <optional>
#include <string>

#include "server/cache/memory/options.h"
#include "server/journal/options.h"
#include "server/store/options.h"

namespace weir {

inline constexpr size_t kMaxShards = 1024;

struct CacheOptions {
  std::string data_dir = "./weir-data";
  MemoryOptions memory;
  std::optional<FlashOptions> flash;
  JournalOptions journal;
  Limits limits;
  std::optional<Partition> partition;        // Empty for a lone daemon.
  const Interpreter* interpreter = nullptr;  // It must outlive the cache.
};

}  // namespace weir
