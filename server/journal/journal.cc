#include "server/journal/journal.h"

#include <algorithm>

#include "base/status.h"

namespace weir::journal {
namespace {

// How `max_size` is divided, in sixteenths. A segment and a value take at most one each. Writes
// stop at 13, counting the marks that they will need; the rest is for compaction.
constexpr uint64_t kParts = JournalOptions::kMinValuesInMaxSize;
constexpr uint64_t kPartsForWrites = 13;

constexpr uint64_t kGroupsPerSegment = 4;
constexpr uint64_t kGarbageSegments = 3;
// Of syncing what is unsynced, and of trying a failed disk again.
constexpr Duration kTick = std::chrono::seconds(1);

}  // namespace

Write Journal::Entry::AsWrite() const {
  return WriteOf(change.store, change.item, sequence, change.dirty_since);
}

size_t Journal::Entry::Bytes() const {
  const size_t write = change.item ? EncodedBytes(AsWrite()) : 0;
  return write + (change.answer ? kAnswerBytes : 0);
}

void Journal::Entry::EncodeTo(std::string& out) const {
  if (kind == Kind::kMark)
    return Encode(Mark{change.store, change.item.key(), sequence, stored}, out);
  if (change.item) Encode(AsWrite(), out);
  if (change.answer) {
    Answer answer = *change.answer;
    answer.sequence = sequence;
    Encode(answer, out);
  }
}

Journal::Journal(const JournalOptions& options, Executor& disk, FileSystem& files, Log& log)
    : options_(options),
      segment_size_(std::min(kMaxSegmentBytes, options.max_size / kParts)),
      disk_(disk),
      files_(files),
      log_(log),
      rejections_(disk, options.max_rejected) {}

void Journal::Open(const Recovery& recovery, std::unique_ptr<FileLock> lock, uint64_t new_identity,
                   std::vector<Binding> bindings, Callback<absl::Status> done) {
  data_dir_ = recovery.data_dir();
  lock_ = std::move(lock);
  disk_.Post([this, &recovery, new_identity, bindings = std::move(bindings),
              done = std::move(done)]() mutable {
    writer_.emplace(files_, recovery, new_identity, segment_size_);
    for (const Binding& binding : bindings) writer_->Bind(binding);
    written_sequence_ = recovery.last_sequence();
    absl::Status status =
        rejections_.Open(recovery.rejected_files(), recovery.obsolete_rejections());
    if (status.ok()) status = writer_->Commit("", written_sequence_, /*sync=*/true);
    if (status.ok()) {
      const MutexLock locked(mutex_);
      last_sequence_ = written_sequence_;
      Publish();
      disk_.PostAfter(kTick, [this] { Tick(); });
    }
    done(status);
  });
}

void Journal::Rebind(const Binding& binding, Callback<absl::Status> done) {
  disk_.Post([this, binding, done = std::move(done)]() mutable {
    writer_->Bind(binding);
    Sync(std::move(done));
  });
}

absl::StatusOr<uint64_t> Journal::Append(Change change, uint64_t live_bytes,
                                         Callback<Commit> done) {
  Entry entry{.change = std::move(change), .done = std::move(done)};
  const MutexLock lock(mutex_);
  WEIR_RETURN_IF_ERROR(status_.failure);
  WEIR_RETURN_IF_ERROR(CheckRoomLocked(entry.Bytes(), live_bytes));
  entry.sequence = ++last_sequence_;
  Enqueue(std::move(entry));
  return last_sequence_;
}

absl::Status Journal::CheckRoom(uint64_t bytes, uint64_t live_bytes) const {
  const MutexLock lock(mutex_);
  return CheckRoomLocked(bytes, live_bytes);
}

absl::Status Journal::CheckRoomLocked(uint64_t bytes, uint64_t live_bytes) const {
  const uint64_t needed = status_.size + live_bytes + 2 * (unwritten_bytes_ + bytes);
  if (!keeps_writes() || needed <= options_.max_size / kParts * kPartsForWrites) {
    return absl::OkStatus();
  }
  return absl::ResourceExhaustedError("the journal is at journal.max_size");
}

absl::Status Journal::Copy(Change change, uint64_t sequence, Callback<Commit> done) {
  Entry entry{.sequence = sequence, .change = std::move(change), .done = std::move(done)};
  const MutexLock lock(mutex_);
  WEIR_RETURN_IF_ERROR(status_.failure);
  status_.copied_bytes += entry.Bytes();
  Enqueue(std::move(entry));
  return absl::OkStatus();
}

void Journal::AppendMark(const Mark& mark) {
  if (!keeps_writes()) return;
  Entry entry{.kind = Entry::Kind::kMark,
              .stored = mark.stored,
              .sequence = mark.sequence,
              .change = {.store = mark.store, .item = Item(mark.key, std::nullopt)}};
  const MutexLock lock(mutex_);
  Enqueue(std::move(entry));
}

void Journal::Sync(Callback<absl::Status> done) {
  Entry entry{
      .kind = Entry::Kind::kSync,
      .done = [done = std::move(done)](const Commit& commit) mutable { done(commit.status); }};
  const MutexLock lock(mutex_);
  Enqueue(std::move(entry));
}

bool Journal::IsSynced(uint64_t sequence) const {
  return keeps_writes() ? sequence <= synced_sequence_ : !rejections_.HasForgotten();
}

// Marks alone do not try a failed disk again: a drain brings them by the thousand.
void Journal::Enqueue(Entry entry) {
  const bool waits = entry.kind == Entry::Kind::kMark && !status_.failure.ok();
  unwritten_bytes_ += entry.Bytes();
  queue_.push_back(std::move(entry));
  if (!waits && !std::exchange(committing_, true)) disk_.Post([this] { CommitGroup(); });
}

std::vector<Journal::Entry> Journal::TakeGroup(uint64_t& last_sequence) {
  const MutexLock lock(mutex_);
  std::vector<Entry> group;
  size_t bytes = 0;
  for (std::deque<Entry>* from : {&failed_marks_, &queue_}) {
    for (; !from->empty() && bytes < segment_size_ / kGroupsPerSegment; from->pop_front()) {
      bytes += from->front().Bytes();
      group.push_back(std::move(from->front()));
    }
  }
  committing_ = !group.empty();
  last_sequence = last_sequence_;
  return group;
}

void Journal::CommitGroup() {
  uint64_t last_sequence = 0;
  std::vector<Entry> group = TakeGroup(last_sequence);
  if (group.empty()) return;

  std::string records;
  bool sync = false;
  for (const Entry& entry : group) {
    if (keeps_writes()) entry.EncodeTo(records);
    sync = sync || entry.kind == Entry::Kind::kSync ||
           (entry.kind == Entry::Kind::kChange && options_.durability == Durability::kFsync);
  }
  absl::Status status = Relock();
  if (status.ok()) status = writer_->Commit(records, last_sequence, sync);
  // With no record to outrank it, a superseded file would come back after a crash.
  if (status.ok() && sync && !keeps_writes()) status = rejections_.Remove(rejections_.Forgotten());

  // In a task of its own, so that a simulation can let other things happen in between.
  disk_.Post([this, group = std::move(group), status = std::move(status)]() mutable {
    if (!status.ok()) return Fail(std::move(group), status);
    Finish(group);
    CommitGroup();
  });
}

void Journal::Finish(std::vector<Entry>& group) {
  size_t bytes = 0;
  for (const Entry& entry : group) {
    bytes += entry.Bytes();
    written_sequence_ = std::max(written_sequence_, entry.sequence);
  }
  bool resumed = false;
  {
    const MutexLock lock(mutex_);
    unwritten_bytes_ -= bytes;
    resumed = !std::exchange(status_.failure, absl::OkStatus()).ok();
    Publish();
  }
  if (resumed) log_.Info("the journal takes writes again");
  const Commit commit{.segment = keeps_writes() ? writer_->newest_segment() : 0};
  for (Entry& entry : group) {
    if (entry.done) entry.done(commit);
  }
}

void Journal::Fail(std::vector<Entry> group, const absl::Status& error) {
  const Commit commit{.status = Unavailable("the journal has failed: {}", MessageOf(error))};
  bool first = false;
  {
    const MutexLock lock(mutex_);
    std::move(queue_.begin(), queue_.end(), std::back_inserter(group));
    queue_.clear();
    for (Entry& entry : group) {
      if (entry.kind == Entry::Kind::kMark) {
        failed_marks_.push_back(std::move(entry));
      } else {
        unwritten_bytes_ -= entry.Bytes();
      }
    }
    committing_ = false;
    first = std::exchange(status_.failure, commit.status).ok();
    ++status_.errors;
    Publish();
  }
  if (first)
    log_.Error(fmt::format("{}; writes are refused until it works", MessageOf(commit.status)));
  for (Entry& entry : group) {
    if (entry.kind != Entry::Kind::kMark) entry.done(commit);
  }
}

void Journal::Publish() {
  status_.size = writer_->total_size();
  status_.oldest_segment = writer_->oldest_segment();
  status_.newest_segment = writer_->newest_segment();
  status_.syncs = writer_->syncs();
  if (writer_->synced()) synced_sequence_ = written_sequence_;
}

void Journal::Tick() {
  disk_.PostAfter(kTick, [this] { Tick(); });
  CheckFiles();
  // If Seal() fails, the Sync() starts a new segment, or reports that it cannot.
  if (!lock_ || !writer_->synced() || !status().failure.ok() || !writer_->Seal().ok()) {
    Sync([](const absl::Status& /*logged*/) {});
  }
}

// Appending to a file that has lost its name succeeds, and no later start would find the records.
void Journal::CheckFiles() {
  absl::Status status = rejections_.CheckFiles();
  if (!absl::IsNotFound(status)) status = writer_->CheckFiles();
  if (!absl::IsNotFound(status)) return;
  log_.Error(
      fmt::format("the journal has lost files: {}. It is written again from memory, and all dirty "
                  "data is stored",
                  MessageOf(status)));
  lock_.reset();
  const uint64_t last = writer_->Disown();
  const MutexLock lock(mutex_);
  status_.lost_through = last;
  ++status_.errors;
}

// The lock may have gone with the files, and another daemon may have come since.
absl::Status Journal::Relock() {
  if (lock_) return absl::OkStatus();
  WEIR_RETURN_IF_ERROR(files_.CreateDirectory(data_dir_));
  WEIR_ASSIGN_OR_RETURN(std::unique_ptr<FileLock> lock, LockDataDirectory(files_, data_dir_));
  WEIR_RETURN_IF_ERROR(writer_->CheckNoStrangers());
  lock_ = std::move(lock);
  return absl::OkStatus();
}

void Journal::Retire(uint64_t segment, Callback<absl::Status> done) {
  auto remove = [this, forgotten = rejections_.Forgotten(), segment,
                 done = std::move(done)](const absl::Status& synced) mutable {
    done(synced.ok() ? RemoveFiles(forgotten, segment) : synced);
  };
  // The writes and copies that supersede what is removed must be synced first. Marks need not be: a
  // key's records lie in the order of their numbers, so its older ones are gone first. That lets a
  // full disk empty itself.
  disk_.Post([this, remove = std::move(remove)]() mutable {
    if (options_.durability != Durability::kOs || writer_->synced())
      return remove(absl::OkStatus());
    Sync(std::move(remove));
  });
}

void Journal::RetireAll(Callback<absl::Status> done) {
  disk_.Post([this, done = std::move(done)]() mutable {
    writer_->EndSegment();
    Sync([this, done = std::move(done)](const absl::Status& synced) mutable {
      synced.ok() ? Retire(writer_->newest_segment(), std::move(done)) : done(synced);
    });
  });
}

absl::Status Journal::RemoveFiles(const std::vector<uint64_t>& forgotten, uint64_t segment) {
  WEIR_RETURN_IF_ERROR(Relock());
  WEIR_RETURN_IF_ERROR(rejections_.Remove(forgotten));
  absl::Status status = writer_->RemoveThrough(segment);
  const MutexLock lock(mutex_);
  Publish();
  return status;
}

void Journal::Settle(Callback<absl::Status> done) {
  auto tidy = [this, done = std::move(done)](const absl::Status& synced) mutable {
    if (!synced.ok()) return done(synced);
    writer_->Seal().IgnoreError();  // Everything is durable without it.
    Retire(0, std::move(done));
  };
  rejections_.AfterFilings([this, tidy = std::move(tidy)]() mutable { Sync(std::move(tidy)); });
}

JournalStatus Journal::status() const {
  const MutexLock lock(mutex_);
  return status_;
}

uint64_t Journal::CompactAbove(uint64_t live_bytes) const {
  // This is passed before writes stop, with room for one more, even if a store that is down holds
  // somewhat more than MaxLiveBytes().
  const uint64_t part = options_.max_size / kParts;
  const uint64_t spare = (kPartsForWrites - 2) * part - std::min(2 * live_bytes, 10 * part);
  const uint64_t most = std::min(spare, (kParts - kPartsForWrites) * part);
  const uint64_t garbage = std::min(live_bytes + kGarbageSegments * segment_size_, most);
  return live_bytes + garbage;
}

}  // namespace weir::journal
