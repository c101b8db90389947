#pragma once

#include <string>

#include "cli/daemon/daemon.h"
#include "cli/daemon/log.h"

namespace weir::cli {

// Reads the configuration file again, and applies what can change while the daemon runs.
class Reloader {
 public:
  // The references must outlive it.
  Reloader(std::string path, const Config& started, Daemon& daemon, DaemonLog& log)
      : path_(std::move(path)), started_(started), applied_(started), daemon_(daemon), log_(log) {}

  // Logs the outcome. A bad file changes nothing.
  void Reload();

 private:
  absl::StatusOr<Config> Read() const;

  const std::string path_;
  const Config& started_;
  Config applied_;
  Daemon& daemon_;
  DaemonLog& log_;
};

}  // namespace weir::cli
