#include "server/journal/journal.h"

#include <algorithm>

#include "base/status.h"

namespace weir::journal {
namespace {

// How `max_size` is divided, in sixteenths. A segment and a value take at most one each. Writes
// stop at 13, counting the marks that they will need; the rest is for compaction.
constexpr uint64_t kParts = JournalOptions::kMinValuesInMaxSize;
constexpr uint64_t kPartsForWrites = 13;

constexpr uint64_t kMaxSegmentBytes = uint64_t{16} << 20;
constexpr uint64_t kGroupsPerSegment = 4;
constexpr uint64_t kGarbageSegments = 3;
// Of syncing what is unsynced, and of trying a failed disk again.
constexpr Duration kTick = std::chrono::seconds(1);

Write WriteOf(const Change& change, uint64_t sequence) {
  Write write{.store = change.store,
              .key = change.item.key(),
              .sequence = sequence,
              .dirty_since = change.dirty_since};
  if (change.item.found()) write.value = change.item.value();
  return write;
}

}  // namespace

size_t Journal::Entry::Bytes() const {
  const size_t write = change.item ? EncodedBytes(WriteOf(change, sequence)) : 0;
  return write + (change.answer ? kAnswerBytes : 0);
}

void Journal::Entry::EncodeTo(std::string& out) const {
  if (kind == Kind::kMark)
    return Encode(Mark{change.store, change.item.key(), sequence, stored}, out);
  if (change.item) Encode(WriteOf(change, sequence), out);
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
      log_(log) {}

void Journal::Open(const Recovery& recovery, uint64_t new_identity, std::vector<Binding> bindings,
                   Callback<absl::Status> done) {
  disk_.Post([this, &recovery, new_identity, bindings = std::move(bindings),
              done = std::move(done)]() mutable {
    writer_.emplace(files_, recovery, new_identity, segment_size_);
    rejected_files_ = recovery.rejected_files();
    for (const Binding& binding : bindings) writer_->Bind(binding);
    written_sequence_ = recovery.last_sequence();
    absl::Status status = rejected_files_->Settle();
    if (status.ok()) status = writer_->Commit("", written_sequence_, /*sync=*/true);
    if (status.ok()) {
      const MutexLock lock(mutex_);
      last_sequence_ = written_sequence_;
      forgotten_ = recovery.obsolete_rejections();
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
  const uint64_t needed = status_.size + live_bytes + 2 * (unwritten_bytes_ + entry.Bytes());
  if (options_.durability != Durability::kNone &&
      needed > options_.max_size / kParts * kPartsForWrites) {
    return absl::ResourceExhaustedError("the journal is at journal.max_size");
  }
  entry.sequence = ++last_sequence_;
  Enqueue(std::move(entry));
  return last_sequence_;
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
  if (options_.durability == Durability::kNone) return;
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

void Journal::Enqueue(Entry entry) {
  unwritten_bytes_ += entry.Bytes();
  queue_.push_back(std::move(entry));
  if (!std::exchange(committing_, true)) disk_.Post([this] { CommitGroup(); });
}

std::vector<Journal::Entry> Journal::TakeGroup(uint64_t& last_sequence) {
  const MutexLock lock(mutex_);
  std::vector<Entry> group;
  for (size_t bytes = 0; !queue_.empty() && bytes < segment_size_ / kGroupsPerSegment;) {
    bytes += queue_.front().Bytes();
    group.push_back(std::move(queue_.front()));
    queue_.pop_front();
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
    if (options_.durability != Durability::kNone) entry.EncodeTo(records);
    sync = sync || entry.kind == Entry::Kind::kSync ||
           (entry.kind == Entry::Kind::kChange && options_.durability == Durability::kFsync);
  }
  absl::Status status = writer_->Commit(records, last_sequence, sync);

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
  const Commit commit{.segment =
                          options_.durability == Durability::kNone ? 0 : writer_->newest_segment()};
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
    unwritten_bytes_ = 0;
    for (Entry& entry : group) {
      if (entry.kind != Entry::Kind::kMark) continue;
      unwritten_bytes_ += entry.Bytes();
      queue_.push_back(std::move(entry));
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
  // If Seal() fails, the Sync() starts a new segment, or reports that it cannot.
  if (!writer_->synced() || !status().failure.ok() || !writer_->Seal().ok()) {
    Sync([](const absl::Status& /*logged*/) {});
  }
}

void Journal::KeepRejected(Change change, uint64_t sequence, std::string reason,
                           Callback<absl::Status> done) {
  disk_.Post([this, change = std::move(change), sequence, reason = std::move(reason),
              done = std::move(done)]() mutable {
    done(rejected_files_->Add(WriteOf(change, sequence), reason, options_.max_rejected));
  });
}

void Journal::ForgetRejected(uint64_t sequence) {
  const MutexLock lock(mutex_);
  forgotten_.push_back(sequence);
}

void Journal::Retire(uint64_t segment, Callback<absl::Status> done) {
  std::vector<uint64_t> rejections;
  {
    const MutexLock lock(mutex_);
    rejections = forgotten_;
  }
  auto remove = [this, rejections = std::move(rejections), segment,
                 done = std::move(done)](const absl::Status& synced) mutable {
    done(synced.ok() ? RemoveFiles(rejections, segment) : synced);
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

absl::Status Journal::RemoveFiles(const std::vector<uint64_t>& rejections, uint64_t segment) {
  WEIR_RETURN_IF_ERROR(rejected_files_->Remove(rejections));
  absl::Status status = writer_->RemoveThrough(segment);
  std::vector<uint64_t> removed = rejections;
  std::sort(removed.begin(), removed.end());
  const MutexLock lock(mutex_);
  std::erase_if(forgotten_, [&removed](uint64_t sequence) {
    return std::binary_search(removed.begin(), removed.end(), sequence);
  });
  Publish();
  return status;
}

void Journal::Settle(Callback<absl::Status> done) {
  Sync([this, done = std::move(done)](const absl::Status& synced) mutable {
    if (!synced.ok()) return done(synced);
    writer_->Seal().IgnoreError();  // Everything is durable without it.
    Retire(0, std::move(done));
  });
}

JournalStatus Journal::status() const {
  const MutexLock lock(mutex_);
  JournalStatus status = status_;
  status.has_files_to_remove = !forgotten_.empty();
  return status;
}

uint64_t Journal::GarbageAllowed(uint64_t live_bytes) const {
  // While no more than MaxLiveBytes() are live, this is passed before writes stop.
  const uint64_t most = options_.max_size / kParts * (kParts - kPartsForWrites);
  return std::min(live_bytes + kGarbageSegments * segment_size_, most);
}

}  // namespace weir::journal
