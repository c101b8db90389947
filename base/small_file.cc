#include "base/small_file.h"

#include <array>
#include <cerrno>
#include <memory>
#include <system_error>

#include "base/status.h"

namespace weir {

absl::StatusOr<std::string> ReadSmallFile(const std::string& path, size_t limit) {
  const std::unique_ptr<FILE, int (*)(FILE*)> file(std::fopen(path.c_str(), "rbe"), &std::fclose);
  return ReadSmallFile(file.get(), path, limit);
}

absl::StatusOr<std::string> ReadSmallFile(std::FILE* file, const std::string& name, size_t limit) {
  std::string text;
  for (std::array<char, 4096> part{}; file && text.size() <= limit;) {
    const size_t size = std::fread(part.data(), 1, part.size(), file);
    text.append(part.data(), size);
    if (size < part.size()) break;
  }
  if (!file || std::ferror(file) != 0) {
    return InvalidArgument("cannot read {}: {}", name, std::generic_category().message(errno));
  }
  return text;
}

}  // namespace weir
