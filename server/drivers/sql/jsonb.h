#pragma once

#include <string_view>

#include "absl/status/status.h"

namespace weir::sql {

// INVALID_ARGUMENT, saying why, unless PostgreSQL is sure to take `text` as jsonb. It must have no
// NUL byte.
absl::Status CheckJsonb(std::string_view text);

}  // namespace weir::sql
