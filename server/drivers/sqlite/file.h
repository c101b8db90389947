#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <utility>

#include "absl/status/status.h"

// Nothing here opens the database: closing any descriptor of it would drop the locks that SQLite
// holds for this process.

namespace weir::sqlite {

// Device and inode. No other file can have them while a connection keeps this one open.
using FileId = std::pair<uint64_t, uint64_t>;

// Empty if the path names no file.
std::optional<FileId> IdentifyFile(const std::string& path);

// Absolute, with the symbolic links that exist resolved, as SQLite names the file and its log.
std::string ResolvePath(const std::string& path);

inline std::string LogPathOf(const std::string& path) { return path + "-wal"; }

// Whether the database, its write-ahead log and the log's index could be written or created.
absl::Status CheckFilesWritable(const std::string& path);

absl::Status CreateParentDirectory(const std::string& path);

}  // namespace weir::sqlite
