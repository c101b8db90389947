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

absl::uint128 Digest(std::string_view bytes, uint64_t key) {
  using Bytes = std::array<unsigned char, 16>;
  [[maybe_unused]] static const int chosen_for_this_processor = sodium_init();
  const auto salt = std::bit_cast<Bytes>(absl::uint128(key));
  Bytes digest;
  crypto_generichash_blake2b_salt_personal(digest.data(), digest.size(),
                                           reinterpret_cast<const unsigned char*>(bytes.data()),
                                           bytes.size(), nullptr, 0, salt.data(), nullptr);
  return std::bit_cast<absl::uint128>(digest);
}

}  // namespace weir
