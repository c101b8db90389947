#include "tests/support/fake_file_system.h"

#include <algorithm>

#include "base/status.h"

namespace weir::test {
namespace {

// Small, so that even a short group spans several.
constexpr size_t kPage = 64;

std::string DirectoryOf(const std::string& path) { return path.substr(0, path.rfind('/')); }

struct Token final : FileLock {
  std::shared_ptr<int> held = std::make_shared<int>();
};

}  // namespace

class FakeFileSystem::File final : public WritableFile, public ReadableFile {
 public:
  File(FakeFileSystem& disk, std::shared_ptr<Inode> inode)
      : disk_(disk), inode_(std::move(inode)), size_(inode_->bytes.size()) {}

  absl::Status Append(std::string_view bytes) override {
    if (disk_.dead()) return disk_.Step();
    absl::Status status = disk_.Step();
    size_t kept = status.ok() ? bytes.size() : disk_.random_.Below(bytes.size() + 1);
    if (const uint64_t capacity = disk_.faults_.capacity; capacity != UINT64_MAX) {
      kept = std::min<uint64_t>(kept, capacity - std::min(capacity, disk_.BytesUsed()));
      if (kept < bytes.size()) status.Update(absl::UnavailableError("No space left on device"));
    }
    inode_->bytes += bytes.substr(0, kept);
    return status;
  }

  absl::Status Sync() override {
    absl::Status status = disk_.StepToSync();
    if (disk_.dead()) return status;
    if (!status.ok()) inode_->unwritten.emplace_back(inode_->synced, inode_->bytes.size());
    inode_->synced = inode_->bytes.size();
    return status;
  }

  uint64_t Size() const override { return size_; }

  absl::StatusOr<std::string> Read(uint64_t offset, size_t length) override {
    return inode_->bytes.substr(std::min<uint64_t>(offset, inode_->bytes.size()), length);
  }

 private:
  FakeFileSystem& disk_;
  const std::shared_ptr<Inode> inode_;
  const uint64_t size_;
};

class FakeFileSystem::FileInPlace final : public InPlaceFile {
 public:
  FileInPlace(FakeFileSystem& disk, std::shared_ptr<Inode> inode, std::unique_ptr<FileLock> lock)
      : disk_(disk), inode_(std::move(inode)), lock_(std::move(lock)) {}

  absl::Status Allocate(uint64_t size) override {
    WEIR_RETURN_IF_ERROR(disk_.Step());
    const uint64_t growth = size - std::min(size, Size());
    if (growth > 0 && disk_.BytesUsed() + growth > disk_.faults_.capacity) {
      return absl::UnavailableError("No space left on device");
    }
    inode_->bytes.resize(size);
    return absl::OkStatus();
  }

  absl::Status Write(uint64_t offset, std::string_view bytes) override {
    if (disk_.dead()) return disk_.Step();
    absl::Status status = disk_.Step();
    status.Update(MayFail());
    if (!status.ok()) bytes = bytes.substr(0, disk_.random_.Below(bytes.size() + 1));
    if (disk_.random_.Percent(disk_.faults_.lost_write_percent)) return status;
    inode_->bytes.resize(std::max(Size(), offset + bytes.size()));
    inode_->overwritten.emplace_back(offset, inode_->bytes.substr(offset, bytes.size()));
    inode_->bytes.replace(offset, bytes.size(), bytes);
    return status;
  }

  absl::Status Sync() override {
    WEIR_RETURN_IF_ERROR(disk_.StepToSync());
    inode_->synced = inode_->bytes.size();
    inode_->overwritten.clear();
    return absl::OkStatus();
  }

  uint64_t Size() const override { return inode_->bytes.size(); }

  absl::StatusOr<std::string> Read(uint64_t offset, size_t length) override {
    WEIR_RETURN_IF_ERROR(MayFail());
    return inode_->bytes.substr(std::min(offset, Size()), length);
  }

 private:
  absl::Status MayFail() {
    if (!disk_.random_.Percent(disk_.faults_.failed_in_place_percent)) return absl::OkStatus();
    return absl::UnavailableError("Input/output error");
  }

  FakeFileSystem& disk_;
  const std::shared_ptr<Inode> inode_;
  const std::unique_ptr<FileLock> lock_;
};

void FakeFileSystem::Link::ApplyTo(Names& names) const {
  names.erase(removed);
  if (inode) names[added] = inode;
}

absl::Status FakeFileSystem::Step() {
  if (faults_.die_after > 0) --*faults_.die_after;
  return dead() ? absl::UnavailableError("the process is dead") : absl::OkStatus();
}

absl::Status FakeFileSystem::StepToSync() {
  WEIR_RETURN_IF_ERROR(Step());
  if (!random_.Percent(faults_.failed_sync_percent)) return absl::OkStatus();
  return absl::UnavailableError("cannot sync: Input/output error");
}

absl::Status FakeFileSystem::Change(Link link) {
  WEIR_RETURN_IF_ERROR(Step());
  link.ApplyTo(files_);
  unsynced_links_.push_back(std::move(link));
  return absl::OkStatus();
}

void FakeFileSystem::Spoil(std::string& bytes, size_t from, size_t to) {
  const uint64_t kept_percent = random_.OneOf({0, 50, 90, 100});
  for (to = std::min(to, bytes.size()); from < to; from += kPage - from % kPage) {
    if (random_.Percent(kept_percent)) continue;
    const char filler = random_.Percent(50) ? '\0' : static_cast<char>(random_.Next());
    std::fill_n(&bytes[from], std::min(kPage - from % kPage, to - from), filler);
  }
}

void FakeFileSystem::UndoSomeOverwrites(Inode& inode) {
  for (; !inode.overwritten.empty(); inode.overwritten.pop_back()) {
    const auto& [offset, old] = inode.overwritten.back();
    for (size_t at = 0; at < old.size() && offset + old.size() <= inode.bytes.size(); at += kPage) {
      if (random_.Percent(50)) old.copy(&inode.bytes[offset + at], kPage, at);
    }
  }
}

void FakeFileSystem::LosePower() {
  for (const Link& link : std::exchange(unsynced_links_, {})) {
    if (random_.Percent(50)) link.ApplyTo(durable_files_);
  }
  for (auto& [path, inode] : durable_files_) {
    UndoSomeOverwrites(*inode);
    std::string& bytes = inode->bytes;
    if (inode->synced < bytes.size() && random_.Percent(50)) {
      bytes.resize(random_.Between(inode->synced, bytes.size()));
    }
    Spoil(bytes, inode->synced, bytes.size());
    for (const auto& [from, to] : std::exchange(inode->unwritten, {})) Spoil(bytes, from, to);
    inode->synced = bytes.size();
  }
  files_ = durable_files_;
}

uint64_t FakeFileSystem::BytesUsed(std::string_view suffix) const {
  uint64_t bytes = 0;
  for (const auto& [path, inode] : files_)
    bytes += path.ends_with(suffix) ? inode->bytes.size() : 0;
  return bytes;
}

FakeFileSystem::Contents FakeFileSystem::Snapshot() const {
  Contents contents;
  for (const auto& [path, inode] : files_) contents[path] = inode->bytes;
  return contents;
}

void FakeFileSystem::Restore(const Contents& contents) {
  files_.clear();
  unsynced_links_.clear();
  for (const auto& [path, bytes] : contents) {
    files_[path] = std::make_shared<Inode>(Inode{.bytes = bytes, .synced = bytes.size()});
    directories_.insert(DirectoryOf(path));
  }
  durable_files_ = files_;
}

absl::Status FakeFileSystem::CreateDirectory(const std::string& path) {
  WEIR_RETURN_IF_ERROR(Step());
  directories_.insert(path);
  return absl::OkStatus();
}

absl::StatusOr<std::vector<std::string>> FakeFileSystem::List(const std::string& directory) {
  if (!directories_.contains(directory)) return absl::NotFoundError(directory);
  std::vector<std::string> names;
  for (const auto& [path, inode] : files_) {
    if (DirectoryOf(path) == directory) names.push_back(path.substr(directory.size() + 1));
  }
  return names;
}

absl::Status FakeFileSystem::SyncDirectory(const std::string& directory) {
  WEIR_RETURN_IF_ERROR(StepToSync());
  std::vector<Link> elsewhere;
  for (Link& link : unsynced_links_) {
    if (DirectoryOf(link.inode ? link.added : link.removed) == directory) {
      link.ApplyTo(durable_files_);
    } else {
      elsewhere.push_back(std::move(link));
    }
  }
  unsynced_links_ = std::move(elsewhere);
  return absl::OkStatus();
}

absl::StatusOr<std::unique_ptr<WritableFile>> FakeFileSystem::Create(const std::string& path) {
  if (!directories_.contains(DirectoryOf(path))) return absl::NotFoundError(path);
  const auto inode = std::make_shared<Inode>();
  WEIR_RETURN_IF_ERROR(Change({.added = path, .inode = inode}));
  return std::make_unique<File>(*this, inode);
}

absl::StatusOr<std::unique_ptr<ReadableFile>> FakeFileSystem::Open(const std::string& path) {
  if (!files_.contains(path)) return absl::NotFoundError(path);
  return std::make_unique<File>(*this, files_[path]);
}

absl::StatusOr<std::unique_ptr<InPlaceFile>> FakeFileSystem::OpenInPlace(const std::string& path) {
  WEIR_ASSIGN_OR_RETURN(std::unique_ptr<FileLock> lock, Lock(path));
  if (!Exists(path)) WEIR_RETURN_IF_ERROR(Create(path).status());
  return std::make_unique<FileInPlace>(*this, files_[path], std::move(lock));
}

absl::Status FakeFileSystem::Rename(const std::string& from, const std::string& to) {
  if (!files_.contains(from)) return absl::NotFoundError(from);
  return Change({.removed = from, .added = to, .inode = files_[from]});
}

absl::Status FakeFileSystem::Remove(const std::string& path) { return Change({.removed = path}); }

absl::StatusOr<std::unique_ptr<FileLock>> FakeFileSystem::Lock(const std::string& path) {
  if (!locks_[path].expired()) return absl::AlreadyExistsError(path);
  auto token = std::make_unique<Token>();
  locks_[path] = token->held;
  return token;
}

}  // namespace weir::test
