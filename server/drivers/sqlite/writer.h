#pragma once

#include <condition_variable>
#include <deque>
#include <memory>
#include <mutex>
#include <optional>
#include <string>

#include "server/drivers/sqlite/database.h"
#include "server/drivers/sqlite/file.h"

namespace weir::sqlite {

// This is the one connection through which this process changes a database file. It is thread-safe.
//
// SQLite before 3.51.3 can corrupt a file in WAL mode if one connection commits while another runs
// a checkpoint. So all stores of a file take turns at one Writer, and its checkpoints keep the
// writers of other processes out.
class Writer {
 public:
  // Gives the writer that the file already has, or else a new one. `path` must be absolute.
  static absl::StatusOr<std::shared_ptr<Writer>> Of(const std::string& path, bool create);

  Writer(std::string path, FileId file, std::unique_ptr<Database> database);

  FileId file() const { return file_; }

  // Runs `work` once the calls that came earlier have ended, or fails at `limit`. Rolls back what
  // it leaves uncommitted.
  absl::Status Use(const CallLimit& limit, absl::FunctionRef<absl::Status(Database&)> work);

  // Puts the file in WAL mode, and gives the log that the connection writes to. Call it in Use().
  absl::StatusOr<FileId> StartLog();

 private:
  bool AwaitTurn(const CallLimit& limit);
  void LeaveQueue(const CallLimit& limit);
  absl::Status Checkpoint();

  const std::string path_;
  const FileId file_;

  std::mutex mutex_;
  std::condition_variable queue_changed_;
  // `mutex_` guards it. It has at most one call of each store, and the first has the turn.
  std::deque<const CallLimit*> queue_;

  // These belong to the call that has the turn.
  const std::unique_ptr<Database> database_;
  std::optional<FileId> log_;
};

}  // namespace weir::sqlite
