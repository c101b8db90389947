#pragma once

#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "server/redis/parser.h"

namespace weir::redis {

// Matches bytes as Redis's patterns do, with *, ?, [a-z], [^a] and backslashes.
class Pattern {
 public:
  static absl::StatusOr<Pattern> Parse(std::string_view text);

  bool Matches(std::string_view bytes) const;
  // Everything that matches begins with this.
  std::string_view Prefix() const {
    return std::string_view(text_).substr(0, text_.find_first_of("*?[\\"));
  }

 private:
  std::string text_ = "*";
};

// These are what follows the cursor of SCAN or HSCAN.
struct ScanOptions {
  static absl::StatusOr<ScanOptions> Parse(Arguments words, bool takes_type);

  Pattern pattern;
  size_t count = 0;  // It is 0 if none is given.
  std::optional<std::string> type;
};

absl::StatusOr<uint64_t> ParseCursor(std::string_view text);

}  // namespace weir::redis
