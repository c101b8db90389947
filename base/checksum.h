#pragma once

#include <cstdint>
#include <string_view>

#include "absl/numeric/int128.h"

namespace weir {

// XXH3. The results are stored on disk, so they must never change.
uint64_t Checksum(std::string_view bytes, uint64_t seed = 0);

// A client can choose inputs that collide, so this only recognises the request ids of journal
// format 1.
absl::uint128 Fingerprint(std::string_view bytes, uint64_t seed = 0);

}  // namespace weir
