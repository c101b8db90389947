#include "server/stores/sqlite/file.h"

#include <sys/stat.h>
#include <unistd.h>

#include <filesystem>

#include "base/posix_file_system.h"
#include "base/status.h"

namespace weir::sqlite {
namespace {

absl::Status CheckAccess(const std::string& path, int mode) {
  if (::access(path.c_str(), mode) == 0) return absl::OkStatus();
  return FailedPrecondition("cannot write to {}: {}", path, std::generic_category().message(errno));
}

}  // namespace

std::optional<FileId> IdentifyFile(const std::string& path) {
  struct stat facts {};
  if (::stat(path.c_str(), &facts) != 0) return std::nullopt;
  return FileId(facts.st_dev, facts.st_ino);
}

std::string ResolvePath(const std::string& path) {
  std::error_code error;
  const std::filesystem::path absolute = std::filesystem::absolute(path, error);
  if (error) return "./" + path;
  const std::filesystem::path resolved = std::filesystem::weakly_canonical(absolute, error);
  return error ? absolute : resolved;
}

absl::Status CheckWritable(const std::string& path) {
  if (IdentifyFile(path)) WEIR_RETURN_IF_ERROR(CheckAccess(path, R_OK | W_OK));
  std::filesystem::path directory = std::filesystem::path(path).parent_path();
  while (!IdentifyFile(directory) && directory.has_relative_path()) {
    directory = directory.parent_path();
  }
  // With the slash, a plain file is reported as not being a directory.
  return CheckAccess(directory / "", W_OK | X_OK);
}

absl::Status CreateParentDirectory(const std::string& path) {
  return PosixFileSystem().CreateDirectory(std::filesystem::path(path).parent_path());
}

}  // namespace weir::sqlite
