#include "analysis/blocks/block_map.h"

#include "absl/container/flat_hash_map.h"

namespace weir {

BlockMap::BlockMap(std::span<const KeyPlace> places, uint64_t block_size)
    : block_size_(block_size) {
  absl::flat_hash_map<std::pair<uint64_t, uint64_t>, uint32_t> blocks;
  spots_.reserve(places.size());
  for (const auto [prefix_hash, number] : places) {
    const auto fresh = static_cast<uint32_t>(blocks.size());
    const uint32_t block =
        blocks.try_emplace({prefix_hash, number / block_size}, fresh).first->second;
    spots_.push_back(
        {block, static_cast<uint16_t>(number % block_size), number != KeyPlace::kNoNumber});
  }
}

}  // namespace weir
