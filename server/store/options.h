#pragma once

#include "server/keyspace/row.h"
#include "server/keyspace/rules.h"

namespace weir {

// Prices of a million requests, and of a million KiB, in any one unit.
struct Prices {
  double read = 1;
  double write = 10;
  double read_per_kib = 0;
  double write_per_kib = 0;

  double OfReads(uint64_t count, uint64_t bytes) const {
    return read * static_cast<double>(count) + read_per_kib * static_cast<double>(bytes) / 1024;
  }
  double OfWrites(uint64_t count, uint64_t bytes) const {
    return write * static_cast<double>(count) + write_per_kib * static_cast<double>(bytes) / 1024;
  }
};

// How the cache treats one store, of whatever kind.
struct StoreOptions {
  // If sweeps are further apart than this, a key that expires in memory is deleted without one.
  static constexpr Duration kPromptSweep = std::chrono::minutes(1);

  std::string name = "default";
  StoreMode mode = StoreMode::kWriteBack;
  Ownership ownership = Ownership::kClaimed;
  Duration max_dirty_age = std::chrono::minutes(10);
  Duration refresh_after = kNever;
  Duration timeout = std::chrono::seconds(5);  // Of each call to the store.
  Prices prices;
  bool priced = false;  // The user has set `prices`.
  std::optional<BlockRule> blocks;
  Duration sweep_interval = std::chrono::seconds(5);
  RowColumns columns;

  StoreRules Rules(StoreId id) const { return {id, name, mode, ownership, blocks}; }
};

// Ages that suit one mode and ownership may be unsafe in another, so they change only together.
inline bool MayRetune(const StoreOptions& running, const StoreOptions& changed) {
  return running.name == changed.name && running.mode == changed.mode &&
         running.ownership == changed.ownership;
}

}  // namespace weir
