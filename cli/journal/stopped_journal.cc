#include "cli/journal/stopped_journal.h"

#include "base/status.h"
#include "server/config/config.h"
#include "server/journal/layout.h"

namespace weir::cli {

absl::StatusOr<StoppedJournal> StoppedJournal::Lock(const JournalArguments& arguments, Use use) {
  StoppedJournal journal{.data_dir = arguments.data_dir};
  if (journal.data_dir.empty()) {
    WEIR_ASSIGN_OR_RETURN(const Config config, LoadConfig(arguments.config));
    journal.data_dir = config.cache.data_dir;
  }
  WEIR_ASSIGN_OR_RETURN(const auto segments,
                        journal::ListSegments(journal.files, journal.data_dir));
  if (segments.empty()) {
    return InvalidArgument("there is no journal in {}; give --config or --data-dir",
                           journal.data_dir);
  }
  auto lock = journal::LockDataDirectory(journal.files, journal.data_dir);
  if (absl::IsFailedPrecondition(lock.status())) {
    return FailedPrecondition("{} is in use by another weir process; stop the daemon first",
                              journal.data_dir);
  }
  // A volume that is mounted read-only cannot be locked, and need not be.
  if (!lock.ok() && use == Use::kChange) return lock.status();
  if (lock.ok()) journal.lock = *std::move(lock);
  return journal;
}

}  // namespace weir::cli
