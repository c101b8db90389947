#pragma once

#include <cstdint>
#include <string_view>

#include "base/checksum.h"

namespace weir {

// A store's position in the configuration.
using StoreId = uint8_t;

// A key of one store. It does not own its bytes.
struct Key {
  struct Hash {
    size_t operator()(const Key& key) const { return key.hash; }
  };

  StoreId store = 0;
  std::string_view bytes;
  uint64_t hash = 0;

  friend bool operator==(const Key& a, const Key& b) {
    return a.store == b.store && a.bytes == b.bytes;
  }
};

// Decides where a key lives. The seed keeps clients from choosing keys that collide.
class Placement {
 public:
  Placement(size_t shards, uint64_t seed) : shards_(shards), seed_(seed) {}

  Key KeyOf(StoreId store, std::string_view bytes) const {
    return {.store = store, .bytes = bytes, .hash = Checksum(bytes, seed_ + store)};
  }

  // By the high bits, since a shard's hash tables use the low ones.
  size_t ShardOf(const Key& key) const { return (key.hash >> 32) * shards_ >> 32; }

 private:
  size_t shards_;
  uint64_t seed_;
};

}  // namespace weir
