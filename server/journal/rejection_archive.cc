#include "server/journal/rejection_archive.h"

namespace weir::journal {

absl::Status RejectionArchive::Open(RejectedFiles files, const std::vector<uint64_t>& obsolete) {
  for (const uint64_t sequence : obsolete) Forget(sequence);
  return files_.emplace(std::move(files)).TakeCharge();
}

void RejectionArchive::Keep(Filing filing, Callback<absl::Status> done) {
  const MutexLock lock(mutex_);
  if (waiting_.empty()) chores_.Post([this] { FileNext(); });
  const uint64_t sequence = filing.sequence;
  waiting_.emplace(sequence, Waiting{.filing = std::move(filing), .done = std::move(done)});
}

void RejectionArchive::FileNext() {
  Waiting next;
  {
    const MutexLock lock(mutex_);
    next = std::move(waiting_.extract(waiting_.begin()).mapped());
    if (!waiting_.empty()) chores_.Post([this] { FileNext(); });
  }
  if (next.forgotten) return next.done(absl::OkStatus());
  const Filing& filing = next.filing;
  const Write write =
      WriteOf(filing.store, filing.columns, filing.item, filing.sequence, filing.dirty_since);
  next.done(files_->Add(write, filing.reason, limit_));
}

void RejectionArchive::AfterFilings(Callback<> done) {
  chores_.Post([this, done = std::move(done)]() mutable {
    {
      const MutexLock lock(mutex_);
      if (!waiting_.empty()) return AfterFilings(std::move(done));
    }
    done();
  });
}

void RejectionArchive::Forget(uint64_t sequence) {
  const MutexLock lock(mutex_);
  forgotten_.insert(sequence);
  for (auto [each, end] = waiting_.equal_range(sequence); each != end; ++each) {
    each->second.forgotten = true;
  }
}

bool RejectionArchive::HasForgotten() const {
  const MutexLock lock(mutex_);
  return !forgotten_.empty();
}

std::vector<uint64_t> RejectionArchive::Forgotten() const {
  const MutexLock lock(mutex_);
  return {forgotten_.begin(), forgotten_.end()};
}

absl::Status RejectionArchive::Remove(const std::vector<uint64_t>& forgotten) {
  absl::Status status = files_->Remove(forgotten);
  if (!status.ok()) return status;
  const MutexLock lock(mutex_);
  for (const uint64_t sequence : forgotten) forgotten_.erase(sequence);
  return status;
}

}  // namespace weir::journal
