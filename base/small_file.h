#pragma once

#include <cstddef>
#include <cstdio>
#include <string>

#include "absl/status/statusor.h"

namespace weir {

// Reads a file that a user named, which may be a pipe. It stops soon after `limit` bytes, so a
// longer result means that the file is too large.
absl::StatusOr<std::string> ReadSmallFile(const std::string& path, size_t limit);
// Does the same for a stream that is open, which errors call `name`.
absl::StatusOr<std::string> ReadSmallFile(std::FILE* file, const std::string& name, size_t limit);

}  // namespace weir
