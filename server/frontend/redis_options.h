#pragma once

#include <string>
#include <utility>
#include <vector>

namespace weir {

// This is the section `redis`.
struct RedisOptions {
  std::vector<std::string> listen;
  std::vector<std::string> databases = {"default"};  // These are the stores that SELECT numbers.
  // Each is the start of some keys, with their store. The longest come first.
  std::vector<std::pair<std::string, std::string>> prefixes;
  bool allow_flush = false;
  // One run of a script is stopped at either of these.
  uint64_t max_script_instructions = 10'000'000;
  uint64_t max_script_memory = uint64_t{64} << 20;
};

}  // namespace weir
