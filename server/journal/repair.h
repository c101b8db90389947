#pragma once

#include "server/journal/recovery.h"

// These mend the journal of a stopped daemon. The caller holds the data directory's
// lock. All block, and each can be run again after a crash.

namespace weir::journal {

// A stretch of a file that is not as it was written.
struct Damage {
  // What a damaged record appears to have been. Any part of it may be wrong.
  struct Remnant {
    std::string kind;  // "put", "delete" or "mark".
    std::string store;
    std::string key;
    uint64_t sequence = 0;
  };
  static constexpr size_t kMaxRemnants = 1000;

  std::string path;
  std::string what;  // "header", "records", "missing file" or "rejected record".
  uint64_t offset = 0;
  uint64_t length = 0;
  // The writes that are lost have numbers between these, or are copies of older writes.
  uint64_t sequence_before = 0;
  uint64_t sequence_after = 0;  // 0 if no later write is known.
  std::vector<Remnant> remnants;
  std::string kept_as;  // Where Repair() has put the damaged file.
};

// All the damage that stops the journal from being recovered. A torn tail is none.
absl::StatusOr<std::vector<Damage>> FindDamage(FileSystem& files, const std::string& data_dir);

// Copies each damaged file aside, then replaces it by one that skips the damage and keeps the rest.
absl::StatusOr<std::vector<Damage>> Repair(FileSystem& files, const std::string& data_dir);

// Durably replaces a binding in the journal that `recovery` has read.
absl::Status Rebind(FileSystem& files, const Recovery& recovery, const Binding& binding);

// Gives up the unstored writes for one store, so that they are never replayed, and gives their
// number.
absl::StatusOr<uint64_t> DiscardWrites(FileSystem& files, const std::string& data_dir,
                                       std::string_view store);

}  // namespace weir::journal
