#include "cli/study/page_file.h"

#include <cerrno>
#include <filesystem>
#include <fstream>
#include <system_error>

#include "base/status.h"
#include "base/text.h"

namespace weir::cli {

absl::Status CheckPagePath(const std::optional<std::string>& path, const TraceArguments& trace) {
  std::error_code ignored;
  if (!path || !std::filesystem::equivalent(*path, trace.path, ignored)) return absl::OkStatus();
  return InvalidArgument("--html names the trace itself, and would overwrite it");
}

absl::Status WritePage(const std::string& path, std::string_view html) {
  std::ofstream file(path);
  file << html;
  file.close();
  if (file) return absl::OkStatus();
  return InvalidArgument("--html: cannot write {}: {}", Quote(path, 256),
                         std::generic_category().message(errno));
}

std::string NameOf(const TraceArguments& trace) {
  return trace.path == "-" ? "standard input"
                           : std::filesystem::path(trace.path).filename().string();
}

}  // namespace weir::cli
