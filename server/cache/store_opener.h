#pragma once

#include <optional>

#include "base/backoff.h"
#include "server/cache/backend/backend.h"
#include "server/cache/flash_restart.h"
#include "server/claims/claim_plan.h"

namespace weir {

// Brings one store to where it is served: opens it, checks that the journal suits it, takes its
// claim, and drains what a run under other settings has left. It keeps trying while the other
// stores are served.
//
// Runs on the control executor. Once the store has been drained for a shutdown it does no more.
class StoreOpener {
 public:
  StoreOpener(const CacheOptions& options, const Runtime& runtime, journal::Journal& journal,
              Backend& backend, FlashRestart& flash, StoreHistory history, uint64_t new_lineage);

  // Tries once to open the store and to make plan(). It changes nothing that a refusal would have
  // to undo.
  void Plan(Callback<absl::Status> done);
  const std::optional<ClaimPlan>& plan() const { return plan_; }
  // What the journal is to record of the store as it opens, if anything.
  std::optional<journal::Binding> BindingAtStart() const;

  // Takes the remaining steps. The journal must be open, with the binding of plan() if there is
  // one.
  void Continue();
  // Lets the last step begin, which needs the journal's writes to be in the cache.
  void Replayed(bool partial_rows);

  // Why the store must not be used with this journal or these settings, if that is known.
  const absl::Status& refusal() const { return refusal_; }
  bool open() const { return backend_.state().phase == Phase::kServing; }

 private:
  using Done = Callback<absl::Status>;

  absl::Status AdoptSchema() const;
  void Run(size_t step);
  // These are the steps, in order. Each can be tried again after an error.
  void PlanAndBind(Done done);
  void TakeClaim(Done done);
  void OutdateReleasedClaim(Done done);
  void LeaveOldMode(Done done);

  const CacheOptions& options_;
  const Runtime runtime_;
  journal::Journal& journal_;
  Backend& backend_;
  FlashRestart& flash_;
  StoreHistory history_;
  const uint64_t new_lineage_;
  Backoff backoff_;
  std::optional<ClaimPlan> plan_;
  absl::Status refusal_;
  bool failed_before_ = false;
  bool bound_ = false;
  bool adopted_ = false;
  bool replayed_ = false;
  bool partial_rows_ = false;
  Done after_replay_;  // It is set while the last step waits for the replay.
};

}  // namespace weir
