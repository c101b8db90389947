#include "base/keyed_hash.h"

#include <sodium.h>

#include <bit>

namespace weir {

KeyedHash::KeyedHash() { randombytes_buf(key_.data(), key_.size()); }

absl::uint128 KeyedHash::operator()(std::string_view bytes) const {
  std::array<unsigned char, crypto_shorthash_siphashx24_BYTES> hash;
  crypto_shorthash_siphashx24(hash.data(), reinterpret_cast<const unsigned char*>(bytes.data()),
                              bytes.size(), key_.data());
  return std::bit_cast<absl::uint128>(hash);
}

}  // namespace weir
