#include "server/cache/layout.h"

#include <fmt/core.h>

#include <charconv>

#include "base/checksum.h"

namespace weir {
namespace {

constexpr int kHashVersion = 1;
constexpr std::string_view kCountLabel = "partitions=";

// The size of a block by prefix limits what is cached, but moves no key.
std::string BlocksText(const std::optional<BlockRule>& blocks) {
  if (!blocks) return "none";
  if (blocks->by == BlockRule::By::kNumber) return fmt::format("number/{}", blocks->size);
  std::string text = "prefix/";
  for (const unsigned char byte : blocks->delimiter) text += fmt::format("{:02x}", byte);
  return text;
}

}  // namespace

std::string LayoutText(size_t count, const Schema& schema, const std::optional<BlockRule>& blocks) {
  return fmt::format("{}{} hash={} keys={} blocks={}", kCountLabel, count, kHashVersion,
                     schema.KeyType(), BlocksText(blocks));
}

std::optional<size_t> PartitionsIn(std::string_view layout) {
  if (!layout.starts_with(kCountLabel)) return std::nullopt;
  size_t count = 0;
  std::from_chars(layout.begin() + kCountLabel.size(), layout.end(), count);
  return count > 0 ? std::optional(count) : std::nullopt;
}

uint64_t PartitionHash(std::string_view key, const std::optional<BlockRule>& blocks) {
  const std::optional<BlockRule::Id> block = blocks ? blocks->IdOf(key) : std::nullopt;
  return block ? Checksum(block->prefix, block->number + 1) : Checksum(key);
}

}  // namespace weir
