#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"

namespace weir::sql {

// What a timestamptz column gives back for `text`: RFC 3339 in UTC, rounded as PostgreSQL rounds to
// a multiple of `resolution` microseconds.
//
// INVALID_ARGUMENT unless `text` means the same in every session (RFC 3339, the form that
// PostgreSQL prints, "infinity" or "-infinity"), and the result has a year from 1 to 9999.
absl::StatusOr<std::string> SpellTimestamp(std::string_view text, int64_t resolution);

}  // namespace weir::sql
