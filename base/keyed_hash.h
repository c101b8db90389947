#pragma once

#include <array>
#include <cstdint>
#include <string_view>

#include "absl/numeric/int128.h"

namespace weir {

// A hash that may stand in for the bytes themselves, even if a client chooses them: without its key
// nobody can find two inputs with one result. It is SipHash under a random key, so the results mean
// nothing to another object or process. Thread-safe.
class KeyedHash {
 public:
  KeyedHash();

  absl::uint128 operator()(std::string_view bytes) const;

 private:
  std::array<unsigned char, 16> key_;
};

// BLAKE2b, salted with `key`. The results are stored on disk, so they must never change. Even with
// the key, nobody can find two inputs with one result.
absl::uint128 Digest(std::string_view bytes, uint64_t key);

}  // namespace weir
