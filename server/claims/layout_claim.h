#pragma once

#include <atomic>
#include <string>

#include "base/runtime.h"
#include "server/store/state.h"
#include "server/store/store.h"

namespace weir {

// Keeps daemons of different layouts from owning one store at once.
//
// Each partition has a claim of its own. The store's claim is then held by no daemon but by their
// layout, which keeps out all others as a lone owner's claim would. Two rules tie these together,
// and need nothing of the store but that it swaps one claim atomically:
//
//  - A member takes its partition's claim, and then raises the epoch of the store's.
//  - Whoever wants another layout reads the store's claim, then finds every partition's released,
//    and then releases the store's at the epoch that it read.
//
// So of a member that joins and a daemon that ends the layout, one always sees the other.
//
// Runs on the control executor. Errors are FAILED_PRECONDITION, with the ways out, or UNAVAILABLE.
class LayoutClaim {
 public:
  LayoutClaim(const Runtime& runtime, const std::optional<Partition>& partition, StoreState& state,
              Store& store);

  // The claim that this daemon takes, or heeds.
  ClaimId id() const { return id_; }
  // What that claim is to record. The store must be open.
  std::string Text() const;

  // Reads the claim id(), once no other layout of partitions holds the store. It ends one that has
  // no member left.
  void Read(Callback<Store::FoundClaim> done);
  // For a member that holds its partition's claim, before it serves or writes under a new epoch.
  // `lineage` is used if the store has never been claimed.
  void Join(uint64_t lineage, Callback<absl::Status> done);

  // Changes whenever the layout is ended and begun again. 0 if it has not been seen to hold.
  uint64_t era() const { return era_; }
  // Of the store's claim, once joined. Thread-safe.
  uint64_t lineage() const { return lineage_; }

 private:
  void Fetch(ClaimId id, Callback<Store::FoundClaim> done);
  void Swap(uint64_t expected_epoch, const Claim& next, Callback<absl::Status> done);
  void EndIfIdle(const Claim& held, size_t partition, Callback<Store::FoundClaim> done);
  void TryToJoin(uint64_t lineage, int tries, Callback<absl::Status> done);
  absl::Status CheckJoinable(const std::optional<Claim>& found) const;
  absl::Status Refuse(const Claim& held, std::string_view by) const;

  const Runtime runtime_;
  const std::optional<Partition> partition_;
  StoreState& state_;
  Store& store_;
  const ClaimId id_;
  uint64_t era_ = 0;
  std::atomic<uint64_t> lineage_ = 0;
};

}  // namespace weir
