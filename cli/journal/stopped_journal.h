#pragma once

#include <memory>
#include <string>

#include "base/posix_file_system.h"
#include "cli/journal/commands.h"

namespace weir::cli {

// The journal that the arguments name, locked against a daemon for as long as this lives.
struct StoppedJournal {
  enum class Use { kRead, kChange };

  // Fails if there is no journal there, or a daemon is using it.
  static absl::StatusOr<StoppedJournal> Lock(const JournalArguments& arguments, Use use);

  PosixFileSystem files;
  std::string data_dir;
  std::unique_ptr<FileLock> lock;
};

}  // namespace weir::cli
