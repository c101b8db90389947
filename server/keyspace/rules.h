#pragma once

#include <atomic>
#include <vector>

#include "server/keyspace/key.h"
#include "server/cache/options.h"
#include "server/keyspace/schema.h"

namespace weir {

// What decides whether a request suits a store. Thread-safe.
struct StoreRules {
  StoreRules(StoreId id, StoreOptions options) : id(id), options(std::move(options)) {}

  const StoreId id;
  const StoreOptions options;                   // As at start-up.
  std::atomic<const Schema*> schema = nullptr;  // It is set before the store is served.
};

// All that is needed to validate a request, which a router does with no cache behind it.
struct Catalog {
  Limits limits;
  std::vector<const StoreRules*> stores;  // By StoreId.
};

}  // namespace weir
