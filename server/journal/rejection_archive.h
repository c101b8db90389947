#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "base/executor.h"
#include "base/item.h"
#include "base/mutex.h"
#include "server/journal/rejected_files.h"

namespace weir::journal {

// Moves rejected writes out of the segments into RejectedFiles, and removes those files again.
//
// Thread-safe, and may be called under a lock, but for the methods that say they block: those are
// for the chores executor, where the callbacks run too.
class RejectionArchive {
 public:
  struct Filing {
    std::string_view store;  // This and the next must outlive the archive.
    std::string_view columns;
    Item item;
    uint64_t sequence = 0;
    WallTime dirty_since;
    std::string reason;
  };

  RejectionArchive(Executor& chores, uint64_t limit) : chores_(chores), limit_(limit) {}

  // Blocks. `obsolete` are the files to be forgotten.
  absl::Status Open(RejectedFiles files, const std::vector<uint64_t>& obsolete);

  // Files are written one to a task, so that no other chore waits for more than one. After an error
  // the write must stay in the segments.
  void Keep(Filing filing, Callback<absl::Status> done);
  // Calls `done` when no file is waiting to be written.
  void AfterFilings(Callback<> done);

  // To be called as soon as the write is superseded. Its file is removed by a later Remove(), which
  // must come before the superseding record leaves the journal.
  void Forget(uint64_t sequence);
  bool HasForgotten() const;
  std::vector<uint64_t> Forgotten() const;
  // Blocks.
  absl::Status Remove(const std::vector<uint64_t>& forgotten);

  // Blocks. See RejectedFiles::CheckFiles().
  absl::Status CheckFiles() { return files_->CheckFiles(); }

 private:
  struct Waiting {
    Filing filing;
    Callback<absl::Status> done;
    bool forgotten = false;
  };

  void FileNext();

  Executor& chores_;
  const uint64_t limit_;
  std::optional<RejectedFiles> files_;  // Used on the chores executor alone.

  mutable Mutex mutex_;
  std::multimap<uint64_t, Waiting> waiting_ ABSL_GUARDED_BY(mutex_);  // By sequence number.
  std::set<uint64_t> forgotten_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace weir::journal
