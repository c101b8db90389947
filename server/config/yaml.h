#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"

namespace weir::config {

inline constexpr size_t kMaxFileBytes = size_t{1} << 20;
inline constexpr size_t kMaxDepth = 16;
// Keys and values, with an alias counted as all that it stands for.
inline constexpr size_t kMaxNodes = 10'000;

struct YamlNode {
  enum class Kind : uint8_t { kNull, kScalar, kList, kMap };
  struct Entry {
    std::string key;  // Empty in a list.
    int line = 0;     // From 1.
    std::shared_ptr<const YamlNode> value;
  };

  const Entry* Find(std::string_view key) const;

  Kind kind = Kind::kNull;
  std::string text;            // Of a scalar.
  std::vector<Entry> entries;  // Of a list or map. A map's keys differ.
  size_t nodes = 1;            // This one, and all below it.
};

// Parses one document in UTF-8 or UTF-16, with aliases and "<<" merges resolved. "${NAME}" may
// stand unquoted anywhere in a scalar, and is left as it is. An error's message starts with
// "FILE:LINE: ".
absl::StatusOr<std::shared_ptr<const YamlNode>> ParseYaml(std::string_view text,
                                                          std::string_view file);

}  // namespace weir::config
