#pragma once

#include <optional>
#include <string>

#include "absl/functional/function_ref.h"
#include "server/drivers/driver.h"

namespace weir {

// Where a store keeps each claim as text that it does not understand. A subclass reads and replaces
// the text, and this class makes Store's claims and fences of that. Used by one thread at a time.
class ClaimSlot {
 public:
  struct Text {
    std::string bytes;
    std::string version;  // What the store calls this text, if it has a name for it.
  };
  using Seen = std::optional<Text>;  // Empty if there is no claim.

  // What a write under a fence is to find in the slot, and to leave there.
  struct Passage {
    Seen seen;
    std::optional<std::string> replacement;  // Empty if the claim stays as it is.
  };

  virtual ~ClaimSlot() = default;

  Store::FoundClaim ReadClaim(ClaimId id, const CallLimit& limit);
  absl::Status SwapClaim(ClaimId id, uint64_t expected_epoch, const Claim& claim,
                         const CallLimit& limit);

  // ABORTED if the fence does not hold now.
  absl::StatusOr<Passage> PassFence(const Fence& fence, const CallLimit& limit);

  // For a store that cannot check a fence with its writes. If the claim changes while `write` runs,
  // its items may land, but are not reported as stored. `write` should end by `cutoff`, which
  // leaves time for the second check.
  Store::Written WriteBetweenChecks(const Fence& fence,
                                    absl::FunctionRef<Store::Written(Time cutoff)> write,
                                    const CallLimit& limit);

 private:
  virtual absl::StatusOr<Seen> Read(ClaimId id, const CallLimit& limit) = 0;
  // ABORTED if the slot no longer holds `seen`.
  virtual absl::Status Replace(ClaimId id, const Seen& seen, const std::string& bytes,
                               const CallLimit& limit) = 0;

  absl::Status ConfirmFence(const Fence& fence, const Passage& before, const CallLimit& limit);
};

}  // namespace weir
