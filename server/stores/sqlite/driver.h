#pragma once

#include <memory>

#include "server/stores/driver.h"
#include "server/stores/settings.h"

namespace weir {

// A table of a SQLite file, in WAL mode with every commit synced. A transaction counts as one
// request. The driver keeps to the file that it opened: while the path names another or none, every
// call fails with UNAVAILABLE.
std::unique_ptr<Driver> MakeDriver(const SqliteSettings& settings);

}  // namespace weir
