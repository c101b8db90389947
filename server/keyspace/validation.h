#pragma once

#include <vector>

#include "base/key_value.h"
#include "server/cache/shard/call.h"
#include "server/keyspace/rules.h"

// What is refused before anything is done. Each error names the limit or the setting. Unless
// `started` is OK no schema is known, and it is the error for a request with no other fault.

namespace weir {

// An empty name means kDefaultStore.
absl::StatusOr<StoreId> ResolveStore(const Catalog& catalog, std::string_view name);

// The store of each operation, if all of them are valid. Puts their keys and values into their
// stores' spelling, with the bytes for that in `spellings`. Those of a store that has no schema yet
// are left as they are, and must not be run.
absl::StatusOr<std::vector<StoreId>> ValidateBatch(const Catalog& catalog,
                                                   const absl::Status& started,
                                                   std::vector<Operation>& operations,
                                                   Spellings& spellings);

// The stores that are selected, if the selection is valid and the cache has started. Puts its
// keys into their store's spelling.
absl::StatusOr<std::vector<StoreId>> ValidateSelection(const Catalog& catalog,
                                                       const absl::Status& started,
                                                       KeySelection& selection);

}  // namespace weir
