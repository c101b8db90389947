#pragma once

#include <memory>

#include "base/escape.h"
#include "base/log.h"
#include "server/config/config.h"

namespace weir::cli {

class DaemonLog : public Log {
 public:
  // Thread-safe.
  virtual void SetLevel(Level level) = 0;
};

// Writes one line to standard error for each message, whatever bytes it holds. Times are in UTC.
// It waits for the reader, and so is for commands.
std::unique_ptr<DaemonLog> MakeLog(const LogOptions& options);

// The same lines, for the daemon. Only the log's own thread waits for the reader, and exit() and
// abort() give it up to a second to finish. What a library prints to `stderr` is logged too.
//
// Call it once, before any other thread starts. The log lasts until the process exits.
DaemonLog& StartLog(const LogOptions& options);

// The text with its control characters escaped.
inline std::string OneLine(std::string_view text) { return Escape(text); }

}  // namespace weir::cli
