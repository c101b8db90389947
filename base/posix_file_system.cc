#include "base/posix_file_system.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <filesystem>
#include <system_error>

#include "base/status.h"

namespace weir {
namespace {

absl::Status FileError(std::string_view action, const std::string& path, int error = errno) {
  const auto code = error == ENOENT ? absl::StatusCode::kNotFound : absl::StatusCode::kUnavailable;
  return {code,
          fmt::format("cannot {} {}: {}", action, path, std::generic_category().message(error))};
}

class PosixFile final : public WritableFile, public InPlaceFile, public FileLock {
 public:
  static absl::StatusOr<std::unique_ptr<PosixFile>> Open(const std::string& path, int flags) {
    const int descriptor = ::open(path.c_str(), flags | O_CLOEXEC, 0600);
    if (descriptor < 0) return FileError("open", path);
    auto file = std::make_unique<PosixFile>(descriptor, path);
    struct stat facts {};
    if (::fstat(descriptor, &facts) != 0) return FileError("examine", path);
    file->size_ = facts.st_size;
    file->regular_ = S_ISREG(facts.st_mode);
    return file;
  }

  PosixFile(int descriptor, std::string path) : descriptor_(descriptor), path_(std::move(path)) {}
  PosixFile(const PosixFile&) = delete;
  PosixFile& operator=(const PosixFile&) = delete;
  ~PosixFile() override { ::close(descriptor_); }

  absl::Status Append(std::string_view bytes) override {
    while (!bytes.empty()) {
      const ssize_t written = ::write(descriptor_, bytes.data(), bytes.size());
      if (written < 0 && errno != EINTR) return FileError("write", path_);
      if (written > 0) bytes.remove_prefix(written);
    }
    return absl::OkStatus();
  }

  absl::Status Allocate(uint64_t size) override {
    const auto length = static_cast<off_t>(size);
    if (::ftruncate(descriptor_, length) != 0) return FileError("resize", path_);
    size_ = size;
    while (::fallocate(descriptor_, 0, 0, length) != 0 && errno != EOPNOTSUPP) {
      if (errno != EINTR) return FileError("allocate", path_);
    }
    return absl::OkStatus();
  }

  absl::Status Write(uint64_t offset, std::string_view bytes) override {
    for (size_t done = 0; done < bytes.size();) {
      const ssize_t written = ::pwrite(descriptor_, &bytes[done], bytes.size() - done,
                                       static_cast<off_t>(offset + done));
      if (written < 0 && errno != EINTR) return FileError("write", path_);
      if (written > 0) done += written;
    }
    return absl::OkStatus();
  }

  absl::Status Sync() override {
    return ::fdatasync(descriptor_) == 0 ? absl::OkStatus() : FileError("sync", path_);
  }

  absl::Status SyncWithMetadata() {
    return ::fsync(descriptor_) == 0 ? absl::OkStatus() : FileError("sync", path_);
  }

  uint64_t Size() const override { return size_; }
  bool regular() const { return regular_; }

  absl::StatusOr<std::string> Read(uint64_t offset, size_t length) override {
    const uint64_t size = size_;
    std::string bytes(std::min<uint64_t>(length, size - std::min(offset, size)), '\0');
    size_t filled = 0;
    while (filled < bytes.size()) {
      const ssize_t got = ::pread(descriptor_, &bytes[filled], bytes.size() - filled,
                                  static_cast<off_t>(offset + filled));
      if (got < 0 && errno != EINTR) return FileError("read", path_);
      if (got == 0) break;
      if (got > 0) filled += got;
    }
    bytes.resize(filled);
    return bytes;
  }

  absl::Status Lock() {
    if (::flock(descriptor_, LOCK_EX | LOCK_NB) == 0) return absl::OkStatus();
    if (errno != EWOULDBLOCK) return FileError("lock", path_);
    return absl::AlreadyExistsError(fmt::format("another process holds the lock {}", path_));
  }

 private:
  const int descriptor_;
  const std::string path_;
  std::atomic<uint64_t> size_ = 0;
  bool regular_ = false;
};

}  // namespace

absl::Status PosixFileSystem::CreateDirectory(const std::string& path) {
  std::error_code ignored;
  if (std::filesystem::is_directory(path, ignored)) {
    // Whoever made it may have crashed before syncing. The parent need not be ours to open.
    SyncDirectory(JoinPath(path, "..")).IgnoreError();
    return absl::OkStatus();
  }
  std::filesystem::path parent = path.starts_with('/') ? "/" : ".";
  for (const auto& part : std::filesystem::path(path).relative_path()) {
    const std::filesystem::path directory = parent / part;
    if (!std::filesystem::is_directory(directory, ignored)) {
      if (::mkdir(directory.c_str(), 0700) != 0) return FileError("create the directory", path);
      WEIR_RETURN_IF_ERROR(SyncDirectory(parent));
    }
    parent = directory;
  }
  return absl::OkStatus();
}

absl::StatusOr<std::vector<std::string>> PosixFileSystem::List(const std::string& directory) {
  std::vector<std::string> names;
  std::error_code error;
  for (std::filesystem::directory_iterator entry(directory, error), end; !error && entry != end;
       entry.increment(error)) {
    names.push_back(entry->path().filename());
  }
  if (error) return FileError("list", directory, error.value());
  std::sort(names.begin(), names.end());
  return names;
}

absl::Status PosixFileSystem::SyncDirectory(const std::string& directory) {
  WEIR_ASSIGN_OR_RETURN(auto file, PosixFile::Open(directory, O_RDONLY | O_DIRECTORY));
  return file->SyncWithMetadata();
}

absl::StatusOr<std::unique_ptr<WritableFile>> PosixFileSystem::Create(const std::string& path) {
  return PosixFile::Open(path, O_WRONLY | O_CREAT | O_TRUNC);
}

absl::StatusOr<std::unique_ptr<ReadableFile>> PosixFileSystem::Open(const std::string& path) {
  return PosixFile::Open(path, O_RDONLY);
}

absl::StatusOr<std::unique_ptr<InPlaceFile>> PosixFileSystem::OpenInPlace(const std::string& path) {
  WEIR_ASSIGN_OR_RETURN(auto file, PosixFile::Open(path, O_RDWR | O_CREAT));
  // A device reports a size of 0, whatever it holds.
  if (!file->regular()) return FailedPrecondition("{} is not a regular file", path);
  WEIR_RETURN_IF_ERROR(file->Lock());
  return file;
}

absl::Status PosixFileSystem::Rename(const std::string& from, const std::string& to) {
  return ::rename(from.c_str(), to.c_str()) == 0 ? absl::OkStatus() : FileError("rename", from);
}

absl::Status PosixFileSystem::Remove(const std::string& path) {
  if (::unlink(path.c_str()) == 0 || errno == ENOENT) return absl::OkStatus();
  return FileError("remove", path);
}

absl::StatusOr<std::unique_ptr<FileLock>> PosixFileSystem::Lock(const std::string& path) {
  WEIR_ASSIGN_OR_RETURN(auto file, PosixFile::Open(path, O_RDWR | O_CREAT));
  WEIR_RETURN_IF_ERROR(file->Lock());
  return file;
}

}  // namespace weir
