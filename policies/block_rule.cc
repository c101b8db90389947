#include "policies/block_rule.h"

#include <charconv>

namespace weir {
namespace {

// So that every number of a block fits a signed 64-bit column.
constexpr size_t kMaxDigits = 18;

std::optional<BlockRule::Id> IdByNumber(std::string_view key, uint64_t size) {
  const size_t start = key.find_last_not_of("0123456789") + 1;
  const std::string_view digits = key.substr(start);
  if (digits.empty() || digits.size() > kMaxDigits || (digits.size() > 1 && digits[0] == '0')) {
    return std::nullopt;
  }
  uint64_t number = 0;
  std::from_chars(digits.begin(), digits.end(), number);
  return BlockRule::Id{.prefix = key.substr(0, start), .number = number / size};
}

// A colon ends each part of a composite key but the last, unless a backslash escapes it.
std::optional<BlockRule::Id> IdByColumns(std::string_view key, size_t columns) {
  for (size_t at = 0; at < key.size(); at += key[at] == '\\' ? 2 : 1) {
    if (key[at] == ':' && --columns == 0) return BlockRule::Id{.prefix = key.substr(0, at + 1)};
  }
  return std::nullopt;
}

}  // namespace

std::optional<BlockRule::Id> BlockRule::IdOf(std::string_view key) const {
  if (by == By::kNumber) return IdByNumber(key, size);
  if (columns > 0) return IdByColumns(key, columns);
  const size_t last = key.rfind(delimiter);
  if (last == std::string_view::npos) return std::nullopt;
  return Id{.prefix = key.substr(0, last + delimiter.size())};
}

Block BlockRule::BlockOf(const Id& id) const {
  if (by == By::kPrefix) return {.prefix = std::string(id.prefix)};
  return {.prefix = std::string(id.prefix), .first = id.number * size, .count = size};
}

}  // namespace weir
