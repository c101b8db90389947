#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "cli/study/commands.h"

// The file that --html names.

namespace weir::cli {

absl::Status CheckPagePath(const std::optional<std::string>& path, const TraceArguments& trace);
absl::Status WritePage(const std::string& path, std::string_view html);

// Names the trace for a page's title.
std::string NameOf(const TraceArguments& trace);

}  // namespace weir::cli
