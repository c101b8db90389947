#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "cli/client/top_meter.h"
#include "cli/common/json.h"

namespace weir::cli {

// The most important lines come first. Tables leave out their last columns to fit in `width`.
std::vector<std::string> TopLines(const TopReading& reading, std::string_view address,
                                  size_t width);

Json TopJson(const TopReading& reading);

}  // namespace weir::cli
