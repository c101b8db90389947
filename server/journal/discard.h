#pragma once

#include <string>

#include "base/file_system.h"

namespace weir::journal {

// Gives up the unstored writes for one store, so that they are never replayed, and gives their
// number. The caller holds the data directory's lock. Blocks.
absl::StatusOr<uint64_t> DiscardWrites(FileSystem& files, const std::string& data_dir,
                                       std::string_view store);

}  // namespace weir::journal
