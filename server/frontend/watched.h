#pragma once

#include <fmt/format.h>

#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "base/log.h"
#include "base/mutex.h"
#include "base/status.h"
#include "transport/credentials.h"

namespace weir {

// Keeps the last good value that some files have held together. Get() is for any thread, and the
// rest are for one.
//
// Contents are compared, not times, so it does not matter how a file is replaced.
template <typename Value>
class Watched {
 public:
  using Files = std::vector<CredentialFile>;
  using Parser = absl::StatusOr<Value> (*)(const Files& files);

  // `setting` names the files in messages. If the first path is empty, nothing is watched.
  Watched(std::string setting, std::vector<std::string> paths, Parser parse)
      : setting_(std::move(setting)), paths_(std::move(paths)), parse_(parse) {}

  bool enabled() const { return !paths_.front().empty(); }

  absl::Status Load() { return enabled() ? Adopt(Read()) : absl::OkStatus(); }

  // Acts on a change once two calls in a row have read the same, so that a writer has time to end.
  void Refresh(Log& log) {
    if (!enabled()) return;
    const absl::StatusOr<Files> files = Read();
    if (std::exchange(last_read_, files) != files) return;
    const bool changed = !files.ok() || *files != in_use_;
    const absl::Status status = changed ? Adopt(files) : absl::OkStatus();
    if (std::exchange(trouble_, status) != status && !status.ok()) {
      log.Error(fmt::format("{}; what was read before stays in use", MessageOf(status)));
    }
    if (changed && status.ok()) log.Info(setting_ + ": the changed files are now in use");
  }

  // If enabled(), this is not null once Load() has succeeded.
  std::shared_ptr<const Value> Get() const {
    const MutexLock lock(mutex_);
    return value_;
  }

 private:
  absl::StatusOr<Files> Read() const {
    Files files;
    for (const std::string& path : paths_) {
      WEIR_ASSIGN_OR_RETURN(files.emplace_back(), ReadCredentialFile(path));
    }
    return files;
  }

  absl::Status Adopt(const absl::StatusOr<Files>& files) {
    absl::StatusOr<Value> value = files.ok() ? parse_(*files) : files.status();
    WEIR_RETURN_IF_ERROR(Annotate(value.status(), setting_));
    in_use_ = *files;
    const MutexLock lock(mutex_);
    value_ = std::make_shared<const Value>(*std::move(value));
    return absl::OkStatus();
  }

  const std::string setting_;
  const std::vector<std::string> paths_;
  const Parser parse_;
  Files in_use_;
  absl::StatusOr<Files> last_read_;
  absl::Status trouble_;  // This was the last to be reported.

  mutable Mutex mutex_;
  std::shared_ptr<const Value> value_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace weir
