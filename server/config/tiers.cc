#include "server/config/tiers.h"

namespace weir::config {

void ReadTiers(Section& root, Section& memory, CacheOptions& /*cache*/) {
  memory.Refuse("admission", "admission is not in this release");
  root.Refuse("flash", "the flash tier is not in this release");
}

}  // namespace weir::config
