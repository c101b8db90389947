#pragma once

#include <string>
#include <vector>

#include "server/config/config.h"

namespace weir {

// These are the keys whose values differ between two files, by their paths.
struct ConfigChanges {
  std::vector<std::string> reloadable;
  std::vector<std::string> needing_restart;
};

ConfigChanges ChangesBetween(const Config& before, const Config& after);

}  // namespace weir
