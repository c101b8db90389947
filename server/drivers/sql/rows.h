#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "server/drivers/sql/shape.h"
#include "server/store/store.h"

// These convert between a table's rows and Store's items.

namespace weir::sql {

// Fails for a value that no Item can hold.
absl::StatusOr<Item> ItemOf(std::string_view key, std::optional<std::string_view> value,
                            Expiry expiry);

// Gives the value of a row store's item for these cells, as they were read.
absl::StatusOr<std::string> EncodeLoadedRow(const Shape& shape,
                                            std::span<const std::optional<std::string_view>> texts);

// Gives those of a numbered block's keys that the table can hold, in that very spelling.
std::vector<std::string> KeysOf(const Block& block, const Schema& schema);

// No key that starts with `prefix` sorts after this, by bytes, if `highest` is the last character.
std::string LastKeyWith(std::string_view prefix, std::string_view highest);

// Gathers a block's rows within the limits of Store::LoadBlock().
class BlockBuilder {
 public:
  BlockBuilder(size_t max_items, size_t max_bytes)
      : items_left_(max_items), bytes_left_(max_bytes) {}

  // Gives false if there is no room for the row; the block is then incomplete.
  bool Add(std::string_view key, std::string_view value, Expiry expiry);
  // There are rows that will not be added.
  void CutShort() { block_.complete = false; }
  Store::BlockItems Finish() && { return std::move(block_); }

 private:
  size_t items_left_;
  size_t bytes_left_;
  Store::BlockItems block_{.complete = true};
};

}  // namespace weir::sql
