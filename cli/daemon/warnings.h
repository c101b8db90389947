#pragma once

#include <string>
#include <vector>

#include "server/config/config.h"

namespace weir::cli {

// Gives a sentence for each valid setting that puts data at risk.
std::vector<std::string> WarningsAbout(const Config& config);

}  // namespace weir::cli
