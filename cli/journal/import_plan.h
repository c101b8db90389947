#pragma once

#include <map>
#include <string>
#include <vector>

#include "base/key_value.h"
#include "cli/journal/exported_writes.h"
#include "server/config/config.h"

namespace weir::cli {

// Which writes of an export are to be made under one configuration.
struct ImportPlan {
  // Fails, naming the line, for a write that the daemon would refuse as invalid. With `only_store`
  // the writes for other stores are skipped. It opens the stores to learn their types, and changes
  // nothing.
  static absl::StatusOr<ImportPlan> Of(std::vector<ExportedWrite> exported, const Config& config,
                                       const std::string& only_store);

  std::vector<ExportedWrite> writes;  // Each names its store.
  uint64_t skipped = 0;
  std::map<size_t, uint64_t> left;  // So many belong to each other partition.
};

// The Put or Delete. It names the bytes of `write`.
Operation OperationOf(const ExportedWrite& write);

}  // namespace weir::cli
