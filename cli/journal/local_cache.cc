#include "cli/journal/local_cache.h"

#include <random>

namespace weir::cli {

LocalCache::LocalCache(const Config& config, Log& log) {
  std::vector<NamedStore> named;
  for (const StoreConfig& store : config.stores) {
    named.push_back({store.options, stores_.emplace_back(store.settings->MakeStore()).get()});
  }
  std::random_device device("/dev/urandom");
  const uint64_t seed = std::uniform_int_distribution<uint64_t>()(device);
  cache_.emplace(config.cache, named,
                 Runtime{control_, disk_, chores_, flash_, clock_, files_, log, seed});
}

LocalCache::~LocalCache() {
  control_.Stop();
  disk_.Stop();
  chores_.Stop();
  flash_.Stop();
  stores_.clear();
}

}  // namespace weir::cli
