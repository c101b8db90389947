#pragma once

#include <atomic>

#include "base/log.h"
#include "server/config/config.h"

namespace weir::cli {

// Writes one line to standard error for each message, whatever bytes it holds. Times are in UTC.
// It waits for the reader, and so is for commands. Thread-safe.
class StderrLog : public Log {
 public:
  explicit StderrLog(const LogOptions& options) : format_(options.format), level_(options.level) {}

  void SetLevel(Level level) { level_ = level; }
  void Write(Level level, std::string_view message) final {
    if (level >= level_) Add(level, message);
  }

 protected:
  virtual void Add(Level level, std::string_view message);

  const LogOptions::Format format_;
  std::atomic<Level> level_;
};

// Writes the same lines, for the daemon. Only the log's own thread waits for the reader, and exit()
// and abort() give it up to a second to finish. What a library prints to `stderr` is logged too.
//
// Call it once, before any other thread starts. The log lasts until the process exits.
StderrLog& StartLog(const LogOptions& options);

}  // namespace weir::cli
