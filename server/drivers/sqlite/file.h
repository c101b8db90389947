#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <utility>

// Nothing here opens the database: closing any descriptor of it would drop the locks that SQLite
// holds for this process.

namespace weir::sqlite {

// These are device and inode. No other file can have them while a connection keeps this one open.
using FileId = std::pair<uint64_t, uint64_t>;

// Gives nothing if the path names no file.
std::optional<FileId> IdentifyFile(const std::string& path);

// Makes it absolute and resolves the links that exist, as SQLite names the file and its log.
std::string ResolvePath(const std::string& path);

inline std::string LogPathOf(const std::string& path) { return path + "-wal"; }

}  // namespace weir::sqlite
