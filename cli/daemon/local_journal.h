#pragma once

#include <memory>

#include "base/posix_file_system.h"
#include "server/claims/claim_plan.h"
#include "server/config/config.h"

namespace weir::cli {

// The journal in a configuration's data directory, as a start would find it.
class LocalJournal {
 public:
  // Changes nothing. Fails where a start would for the journal alone. Of one that a daemon is
  // using, it reads only the identity. With `keep_locked`, no daemon can start while this lives.
  absl::Status Read(const Config& config, bool keep_locked);

  bool in_use() const { return in_use_; }
  StoreHistory HistoryOf(std::string_view store) const;

  // Binds the store's unstored writes to the place that `opened` is, so that the next start replays
  // them there. Fails if that would spell a key otherwise, or give it to another partition.
  absl::Status Adopt(const Config& config, const StoreOptions& options, const Store& opened);

 private:
  PosixFileSystem files_;
  std::unique_ptr<FileLock> lock_;
  std::unique_ptr<journal::Recovery> recovery_;  // It is null while a daemon uses the journal.
  uint64_t identity_ = 0;
  bool in_use_ = false;
};

}  // namespace weir::cli
