#pragma once

#include <string>
#include <vector>

#include "server/config/config.h"
#include "server/config/section.h"

namespace weir::config {

// Reads the section `stores`. If it names none, there is the default store.
std::vector<StoreConfig> ReadStores(Section& stores, const std::string& data_dir, size_t max_value);

}  // namespace weir::config
