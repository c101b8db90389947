#pragma once

#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "server/cache/store.h"

namespace weir::test {

// What a store holds, and its transactions. It outlives the caches that use it. Not thread-safe.
struct FakeDatabase {
  using Value = std::optional<std::string>;

  Value Get(const std::string& key) const;
  Store::Loaded Load(const std::vector<std::string>& keys, size_t max_bytes);
  // An item that `skipped` picks is not written, and gets UNAVAILABLE.
  Store::Written Write(const std::vector<Item>& items, Fence fence,
                       const std::function<bool()>& skipped);
  absl::Status SwapClaim(uint64_t expected_epoch, const Claim& next);

  std::string location = "fake";
  std::map<std::string, std::string> rows;
  std::optional<Claim> claim;
  // A constraint.
  std::function<bool(const Item&)> refuses = [](const Item&) { return false; };

  std::map<std::string, std::vector<Value>> writes;  // Every one that was made, by key.
  uint64_t loads = 0;
};

}  // namespace weir::test
