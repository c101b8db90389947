#pragma once

#include <vector>

#include "base/key_value.h"
#include "server/cache/call.h"
#include "server/cache/context.h"

// What is refused before anything is done. Each error names the limit or the setting.

namespace weir {

// An empty name means kDefaultStore.
absl::StatusOr<StoreId> ResolveStore(const Context& context, std::string_view name);

// The store of each operation, if all of them are valid. Puts their keys and values into their
// stores' spelling, with the bytes for that in `spellings`.
absl::StatusOr<std::vector<StoreId>> ValidateBatch(const Context& context,
                                                   std::vector<Operation>& operations,
                                                   Spellings& spellings);

// The stores that are selected, if the selection is valid and the cache has started. Puts its
// keys into their store's spelling.
absl::StatusOr<std::vector<StoreId>> ValidateSelection(const Context& context,
                                                       KeySelection& selection);

}  // namespace weir
