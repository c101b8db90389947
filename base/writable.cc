#include "base/writable.h"

#include <unistd.h>

#include <filesystem>

#include "base/status.h"

namespace weir {
namespace {

bool Exists(const std::string& path) { return ::access(path.c_str(), F_OK) == 0; }

absl::Status CheckAccess(const std::string& path, int mode) {
  if (::access(path.c_str(), mode) == 0) return absl::OkStatus();
  return FailedPrecondition("cannot write to {}: {}", path, std::generic_category().message(errno));
}

}  // namespace

absl::Status CheckWritable(const std::string& path) {
  if (Exists(path)) WEIR_RETURN_IF_ERROR(CheckAccess(path, R_OK | W_OK));
  std::filesystem::path directory = std::filesystem::path(path).parent_path();
  while (!Exists(directory) && directory.has_relative_path()) directory = directory.parent_path();
  if (directory.empty()) directory = ".";
  // With the slash, a plain file is reported as not being a directory.
  return CheckAccess(directory / "", W_OK | X_OK);
}

}  // namespace weir
