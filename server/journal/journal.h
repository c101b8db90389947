#pragma once

#include <atomic>
#include <deque>
#include <optional>
#include <vector>

#include "base/executor.h"
#include "base/log.h"
#include "base/mutex.h"
#include "server/journal/options.h"
#include "server/journal/rejection_archive.h"
#include "server/journal/segment_writer.h"

namespace weir::journal {

// The outcome of an append.
struct Commit {
  absl::Status status;
  uint64_t segment = 0;  // Keep it until the record is not needed. 0 under Durability::kNone.
};

// What one operation adds to the journal: a write, an answer, or both. They commit together.
struct Change {
  std::string_view store;  // Must outlive the journal.
  Item item;               // Null if nothing is written.
  WallTime dirty_since;
  std::optional<Answer> answer;  // Its sequence number is filled in.
};

struct JournalStatus {
  uint64_t size = 0;  // Of the segments.
  uint64_t oldest_segment = 0;
  // Every callback for an earlier segment has returned.
  uint64_t newest_segment = 0;
  // Files have been lost, so all that is needed of the segments up to this one must be copied.
  uint64_t lost_through = 0;
  uint64_t syncs = 0;
  uint64_t errors = 0;
  uint64_t copied_bytes = 0;
  absl::Status failure;  // Why it refuses writes.
};

// The write-ahead log, with group commit.
//
// Thread-safe. No method blocks or calls back before it returns, so they may be called under a
// lock. Callbacks run on the disk executor, those of appends in the order of the calls.
//
// When a write or a sync fails, every append that is pending fails, and new ones are refused until
// all those callbacks have run and the disk works again. So nothing that was computed from a failed
// append is ever committed. A failed append may still be found after a crash, but only if no later
// one has succeeded.
class Journal {
 public:
  Journal(const JournalOptions& options, Executor& disk, FileSystem& files, Log& log);

  // Starts a new segment after those that `recovery` found, with these bindings in place of theirs.
  // It must have succeeded before any other call but status(). `recovery` and the bindings' names
  // must stay valid until then. It keeps `lock`, which is that of the data directory.
  void Open(const Recovery& recovery, std::unique_ptr<FileLock> lock, uint64_t new_identity,
            std::vector<Binding> bindings, Callback<absl::Status> done);

  // Durably replaces one binding.
  void Rebind(const Binding& binding, Callback<absl::Status> done);

  // Gives the change's sequence number, and later calls `done`; or gives an error, and never does.
  // RESOURCE_EXHAUSTED means that there is no room for now. `live_bytes` is the size of the records
  // that are still needed, for whose marks and copies room is kept.
  absl::StatusOr<uint64_t> Append(Change change, uint64_t live_bytes, Callback<Commit> done);

  // The error that Append() would now give for want of room.
  absl::Status CheckRoom(uint64_t bytes, uint64_t live_bytes) const;

  // Appends a change again under its old sequence number, so that its old segment can retire. No
  // later write to its key may have been appended, unless that failed. Errors are as above, but
  // there is always room.
  absl::Status Copy(Change change, uint64_t sequence, Callback<Commit> done);

  // Appends a mark. It is never refused: after a failure it is written again, ahead of all else.
  void AppendMark(const Mark& mark);

  // OK once all that was appended before would survive a crash of the machine.
  void Sync(Callback<absl::Status> done);
  // Whether that is already so of the write with this number.
  bool IsSynced(uint64_t sequence) const;

  RejectionArchive& rejections() { return rejections_; }

  // Removes the files of forgotten rejections, then the segments up to `segment`, which must hold
  // nothing that is still needed.
  void Retire(uint64_t segment, Callback<absl::Status> done);

  // Removes every record there is. Nothing may be appended meanwhile.
  void RetireAll(Callback<absl::Status> done);

  // Syncs, and leaves the files tidy. The journal can still be used.
  void Settle(Callback<absl::Status> done);

  JournalStatus status() const;
  // False under Durability::kNone.
  bool keeps_writes() const { return options_.durability != Durability::kNone; }
  uint64_t segment_size() const { return segment_size_; }
  // The size of the segments beyond which compaction is due.
  uint64_t CompactAbove(uint64_t live_bytes) const;
  // Above this, compaction alone may not make room: writes have to be stored.
  uint64_t MaxLiveBytes() const { return options_.max_size / 4; }

 private:
  struct Entry {
    enum class Kind : uint8_t { kChange, kMark, kSync };

    Write AsWrite() const;
    size_t Bytes() const;
    void EncodeTo(std::string& out) const;

    Kind kind = Kind::kChange;
    bool stored = false;  // Of a mark.
    uint64_t sequence = 0;
    Change change;          // A mark has the store and the key here.
    Callback<Commit> done;  // A mark has none.
  };

  absl::Status CheckRoomLocked(uint64_t bytes, uint64_t live_bytes) const
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Enqueue(Entry entry) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  std::vector<Entry> TakeGroup(uint64_t& last_sequence);
  void CommitGroup();
  void Finish(std::vector<Entry>& group);
  void Fail(std::vector<Entry> group, const absl::Status& error);
  void Publish() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Tick();
  void CheckFiles();
  absl::Status Relock();
  absl::Status RemoveFiles(const std::vector<uint64_t>& forgotten, uint64_t segment);

  const JournalOptions options_;
  const uint64_t segment_size_;
  Executor& disk_;
  FileSystem& files_;
  Log& log_;
  RejectionArchive rejections_;

  // Used on the disk executor alone.
  std::string data_dir_;
  std::unique_ptr<FileLock> lock_;  // It is null while the directory may not be ours.
  std::optional<SegmentWriter> writer_;
  uint64_t written_sequence_ = 0;

  std::atomic<uint64_t> synced_sequence_ = 0;

  mutable Mutex mutex_;
  std::deque<Entry> queue_ ABSL_GUARDED_BY(mutex_);
  std::deque<Entry> failed_marks_ ABSL_GUARDED_BY(mutex_);  // They go ahead of the queue.
  uint64_t unwritten_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t last_sequence_ ABSL_GUARDED_BY(mutex_) = 0;
  bool committing_ ABSL_GUARDED_BY(mutex_) = false;
  JournalStatus status_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace weir::journal
