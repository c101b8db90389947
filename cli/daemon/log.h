#pragma once

#include <memory>

#include "base/log.h"
#include "server/config/config.h"

namespace weir::cli {

// Writes one line to standard error for each message, whatever bytes it holds. Times are in UTC.
std::unique_ptr<Log> MakeLog(const LogOptions& options);

// The text with its control characters escaped.
std::string OneLine(std::string_view text);

}  // namespace weir::cli
