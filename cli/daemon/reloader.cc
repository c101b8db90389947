#include "cli/daemon/reloader.h"

#include <fmt/format.h>

#include <algorithm>
#include <filesystem>

#include "base/status.h"
#include "server/config/changes.h"

namespace weir::cli {

absl::StatusOr<Config> Reloader::Read() const {
  if (path_.empty()) return FailedPrecondition("the daemon was started without --config");
  // A pipe has been read to its end, and opening it again could block.
  if (std::error_code error; !std::filesystem::is_regular_file(path_, error)) {
    return FailedPrecondition("{} is missing, or not a regular file", path_);
  }
  WEIR_ASSIGN_OR_RETURN(Config config, LoadConfig(path_));
  if (config.texts.empty() && !applied_.texts.empty()) {
    return FailedPrecondition("{} has no settings; is it still being written?", path_);
  }
  return config;
}

void Reloader::Reload() {
  absl::StatusOr<Config> next = Read();
  if (!next.ok()) {
    return log_.Error(
        fmt::format("reload failed, and changed nothing: {}", MessageOf(next.status())));
  }
  daemon_.Reconfigure(*next);
  log_.SetLevel(next->log.level);
  const std::vector<std::string> left = ChangesBetween(started_, *next).needing_restart;
  std::vector<std::string> applied = ChangesBetween(applied_, *next).reloadable;
  std::erase_if(applied, [&](const std::string& path) { return std::ranges::count(left, path); });
  log_.Info(applied.empty() ? "reloaded; no setting has changed that a reload applies"
                            : fmt::format("reloaded; applied {}", fmt::join(applied, ", ")));
  if (!left.empty()) {
    log_.Warning(fmt::format("a restart is needed to apply {}", fmt::join(left, ", ")));
  }
  applied_ = *std::move(next);
}

}  // namespace weir::cli
