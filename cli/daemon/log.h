#pragma once

#include <memory>

#include "base/log.h"
#include "server/config/config.h"

namespace weir::cli {

class DaemonLog : public Log {
 public:
  // Thread-safe.
  virtual void SetLevel(Level level) = 0;
};

// Writes one line to standard error for each message, whatever bytes it holds. Times are in UTC.
std::unique_ptr<DaemonLog> MakeLog(const LogOptions& options);

// The text with its control characters escaped.
std::string OneLine(std::string_view text);

}  // namespace weir::cli
