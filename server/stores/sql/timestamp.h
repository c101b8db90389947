#pragma once

#include <string_view>

#include "absl/status/status.h"

namespace weir::sql {

// INVALID_ARGUMENT unless `text` is a timestamptz that means the same in every session: RFC 3339,
// the form that PostgreSQL prints, "infinity" or "-infinity".
absl::Status CheckTimestamp(std::string_view text);

}  // namespace weir::sql
