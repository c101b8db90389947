#pragma once

#include <string>

#include "server/journal/recovery.h"

// These change the journal of a stopped daemon. The caller holds the data directory's lock. They
// block.

namespace weir::journal {

// Durably replaces a binding in the journal that `recovery` has read.
absl::Status Rebind(FileSystem& files, const Recovery& recovery, const Binding& binding);

// Gives up the unstored writes for one store, so that they are never replayed, and gives their
// number.
absl::StatusOr<uint64_t> DiscardWrites(FileSystem& files, const std::string& data_dir,
                                       std::string_view store);

}  // namespace weir::journal
