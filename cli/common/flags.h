#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"

namespace weir::cli {

absl::StatusOr<uint64_t> ParseCount(std::string_view flag, const std::string& text, uint64_t least,
                                    uint64_t most = UINT64_MAX);

// Checks the prefix of the commands that write test data.
absl::Status CheckPrefix(std::string_view prefix);

}  // namespace weir::cli
