#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace weir {

// Used by one thread at a time.
class WritableFile {
 public:
  virtual ~WritableFile() = default;
  // Once this has returned OK the bytes survive a crash of the process. After an error, any part of
  // them may have been written.
  virtual absl::Status Append(std::string_view bytes) = 0;
  // Once this has returned OK they survive a crash of the machine. After an error, the unsynced
  // bytes may never reach the disk, though they can be read and a later Sync() returns OK.
  virtual absl::Status Sync() = 0;
};

class ReadableFile {
 public:
  virtual ~ReadableFile() = default;
  // When it was opened, or last allocated.
  virtual uint64_t Size() const = 0;
  // Fewer than `length` bytes only at the end of the file.
  virtual absl::StatusOr<std::string> Read(uint64_t offset, size_t length) = 0;
};

// A file that is changed in place, by nobody else for as long as it is open. Thread-safe.
class InPlaceFile : public ReadableFile {
 public:
  // Sets the size, and sets aside the space where the file system can.
  virtual absl::Status Allocate(uint64_t size) = 0;
  // After an error, or a crash of the machine before Sync(), any part may have been written.
  virtual absl::Status Write(uint64_t offset, std::string_view bytes) = 0;
  virtual absl::Status Sync() = 0;
};

// Released when destroyed, or when the process ends.
class FileLock {
 public:
  virtual ~FileLock() = default;
};

// All file access of the core. Thread-safe. Every call blocks, so the core makes them only in tasks
// on its disk and flash executors. Errors name the path; a missing file gives NOT_FOUND.
//
// Creating, renaming or removing a file survives a crash of the machine only once its directory
// has been synced.
class FileSystem {
 public:
  virtual ~FileSystem() = default;

  // Durably, with its missing parents, for the owner alone. OK if it exists.
  virtual absl::Status CreateDirectory(const std::string& path) = 0;
  // Names without the directory, sorted.
  virtual absl::StatusOr<std::vector<std::string>> List(const std::string& directory) = 0;
  virtual absl::Status SyncDirectory(const std::string& directory) = 0;

  // Empties the file if it exists.
  virtual absl::StatusOr<std::unique_ptr<WritableFile>> Create(const std::string& path) = 0;
  virtual absl::StatusOr<std::unique_ptr<ReadableFile>> Open(const std::string& path) = 0;
  // Creates the file if need be. ALREADY_EXISTS, at once, if somebody has it open so, or holds its
  // lock. It must be a regular file.
  virtual absl::StatusOr<std::unique_ptr<InPlaceFile>> OpenInPlace(const std::string& path) = 0;
  virtual absl::Status Rename(const std::string& from, const std::string& to) = 0;
  // OK if the file does not exist.
  virtual absl::Status Remove(const std::string& path) = 0;

  // Creates the file if need be. ALREADY_EXISTS, at once, if somebody holds its lock.
  virtual absl::StatusOr<std::unique_ptr<FileLock>> Lock(const std::string& path) = 0;
};

// What CreateAtomically() adds to a name until the file is whole.
inline constexpr std::string_view kTemporarySuffix = ".tmp";

// Creates or replaces `directory/name`, durably: a crash leaves the old state or the whole new
// file. Gives the file, still open for appending.
absl::StatusOr<std::unique_ptr<WritableFile>> CreateAtomically(FileSystem& files,
                                                               const std::string& directory,
                                                               std::string_view name,
                                                               std::string_view content);

absl::StatusOr<std::string> ReadWholeFile(FileSystem& files, const std::string& path);

std::string JoinPath(std::string_view directory, std::string_view name);

}  // namespace weir
