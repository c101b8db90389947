#pragma once

#include <vector>

#include "base/key_value.h"
#include "server/cache/context.h"

// What is refused before anything is done. Each error names the limit or the setting.

namespace weir {

// An empty name means kDefaultStore.
absl::StatusOr<StoreId> ResolveStore(const Context& context, std::string_view name);

// The store of each operation, if all of them are valid.
absl::StatusOr<std::vector<StoreId>> ValidateBatch(const Context& context,
                                                   const std::vector<Operation>& operations);

// The stores that are selected, if the selection is valid and the cache has started.
absl::StatusOr<std::vector<StoreId>> ValidateSelection(const Context& context,
                                                       const KeySelection& selection);

}  // namespace weir
