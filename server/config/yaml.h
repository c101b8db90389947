#pragma once

#include <yaml-cpp/yaml.h>

#include <string_view>

#include "absl/status/statusor.h"

namespace weir::config {

inline constexpr size_t kMaxFileBytes = size_t{1} << 20;

// Parses one document in UTF-8 or UTF-16. In the result, "<<" merges are resolved, and the keys of
// a map are scalars that differ. "${NAME}" may stand unquoted anywhere in a scalar, and is left as
// it is. An error's message starts with "FILE:LINE: ".
absl::StatusOr<YAML::Node> ParseYaml(std::string_view text, std::string_view file);

// Lines count from 1.
inline int LineOf(const YAML::Node& node) { return node.Mark().line + 1; }

}  // namespace weir::config
