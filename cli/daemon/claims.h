#pragma once

#include <map>
#include <optional>
#include <string>

#include "cli/common/json.h"
#include "server/config/config.h"

namespace weir::cli {

// Each call to the store has the store's timeout. These block.
absl::Status OpenStore(Store& store, Store::Access access, const StoreOptions& options);
Store::FoundClaim ReadClaim(Store& store, ClaimId id, const StoreOptions& options);
// Those of the first `count` partitions whose claims are held, by index.
absl::StatusOr<std::map<size_t, Claim>> ReadHeldPartitions(Store& store, size_t count,
                                                           const StoreOptions& options);

Time DeadlineFor(const StoreOptions& options);

// The identity of the journal in a data directory. It takes no lock.
absl::StatusOr<uint64_t> JournalIn(const std::string& data_dir);

// Who holds a claim that has not been released.
struct Holder {
  // "the journal 00c0ffee00c0ffee, which is not in ./weir-data"
  std::string Describe(const std::string& data_dir) const;
  Json ToJson() const;

  std::string journal;  // This is the journal's identity, in hexadecimal.
  uint64_t epoch = 0;
  bool ours = false;  // That journal is in the configuration's data directory.
};

// Empty if there is no claim, or it is released. Only reads the data directory, and takes no lock.
std::optional<Holder> HolderOf(const std::optional<Claim>& claim, const std::string& data_dir);

}  // namespace weir::cli
