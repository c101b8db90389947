#include "tests/support/fake_database.h"

#include <algorithm>

namespace weir::test {
namespace {

bool Holds(Fence fence, const std::optional<Claim>& claim) {
  if (fence.kind == Fence::Kind::kNone) return true;
  if (fence.kind == Fence::Kind::kUnclaimed) return !claim || claim->released;
  return claim && claim->epoch == fence.epoch && claim->sequence >= fence.confirmed;
}

using Rows = std::map<std::string, std::string>;

std::vector<Rows::const_iterator> RowsOf(const Block& block, const Rows& rows) {
  std::vector<Rows::const_iterator> found;
  for (uint64_t i = 0; i < block.count; ++i) {
    if (const auto row = rows.find(block.KeyAt(i)); row != rows.end()) found.push_back(row);
  }
  for (auto row = rows.lower_bound(block.prefix);
       !block.numbered() && row != rows.end() && row->first.starts_with(block.prefix); ++row) {
    found.push_back(row);
  }
  return found;
}

}  // namespace

FakeDatabase::Value FakeDatabase::Get(const std::string& key) const {
  const auto found = rows.find(key);
  return found == rows.end() ? Value() : found->second;
}

Store::Loaded FakeDatabase::Load(const std::vector<std::string>& keys, size_t max_bytes) {
  Store::LoadedKeys items;
  size_t bytes = 0;
  for (size_t i = 0; i < keys.size() && bytes < max_bytes; ++i, ++loads) {
    bytes += items.emplace_back(Item(keys[i], Get(keys[i])))->value().size();
  }
  return items;
}

Store::BlockItems FakeDatabase::LoadBlock(const Block& block, size_t max_items, size_t max_bytes) {
  ++loads;
  Store::BlockItems found;
  size_t bytes = 0;
  for (const auto& row : RowsOf(block, rows)) {
    if (found.items.size() == max_items || (bytes += row->second.size()) > max_bytes) return found;
    found.items.emplace_back(row->first, row->second);
  }
  found.complete = true;
  return found;
}

Store::Written FakeDatabase::Write(const std::vector<Item>& items, Fence fence,
                                   const std::function<absl::Status(const Item&)>& obstacle) {
  std::optional<Claim>& fencing = ClaimOf(fence.claim);
  if (!Holds(fence, fencing)) return absl::AbortedError("the fence does not hold");
  if (fence.kind == Fence::Kind::kEpoch)
    fencing->sequence = std::max(fencing->sequence, fence.sequence);
  std::vector<absl::Status> outcomes;
  for (const Item& item : items) {
    const std::string key(item.key());
    if (absl::Status error = obstacle(item); !error.ok()) {
      outcomes.push_back(std::move(error));
    } else if (refuses(item)) {
      outcomes.push_back(absl::InvalidArgumentError("violates a constraint"));
    } else {
      rows.erase(key);
      if (item.found()) rows[key] = item.value();
      writes[key].push_back(Get(key));
      outcomes.emplace_back();
    }
  }
  return outcomes;
}

absl::Status FakeDatabase::SwapClaim(ClaimId id, uint64_t expected_epoch, const Claim& next) {
  std::optional<Claim>& old = ClaimOf(id);
  if ((old ? old->epoch : 0) != expected_epoch) return absl::AbortedError("another epoch");
  old = next;
  return absl::OkStatus();
}

}  // namespace weir::test
