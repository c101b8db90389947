#pragma once

#include <string>
#include <string_view>

#include "server/store/store.h"

namespace weir {

// A claim as one line of JSON, which carries the version of its format. Equal claims give equal
// text.
std::string ClaimToText(const Claim& claim);
absl::StatusOr<Claim> ClaimFromText(std::string_view text);

}  // namespace weir
