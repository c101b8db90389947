#include "server/cache/claim_plan.h"

#include <algorithm>

#include "base/checksum.h"
#include "base/status.h"
#include "base/text.h"
#include "base/units.h"

namespace weir {
namespace {

// A repair may have cost the journal its binding; then the claim alone has to vouch for it.
bool WasClaimed(const StoreHistory& history) {
  return !history.summary.binding || history.summary.binding->lineage != 0;
}

bool IsSameStore(const StoreHistory& history, const std::optional<Claim>& claim) {
  const std::optional<journal::Binding>& binding = history.summary.binding;
  return claim && (!binding || binding->lineage == claim->lineage);
}

// The claim is this journal's, and shows nothing that the journal has not seen.
bool IsCurrent(const StoreHistory& history, const std::optional<Claim>& claim) {
  const std::optional<journal::Binding>& binding = history.summary.binding;
  return IsSameStore(history, claim) && claim->journal == history.journal &&
         (claim->layout == history.layout || history.summary.writes == 0) &&
         (!binding || claim->started <= binding->started) &&
         claim->sequence <= history.last_sequence;
}

absl::Status CheckReplay(const StoreOptions& store, const std::string& location,
                         const StoreHistory& history, const std::optional<Claim>& claim) {
  const bool same_store = WasClaimed(history)
                              ? IsSameStore(history, claim)
                              : history.summary.binding->location == Checksum(location);
  std::string problem;
  if (!same_store) {
    problem = fmt::format(
        "{} is not the store that they were meant for, or `key_column` or `partitions` has "
        "changed. Point it back at that one, or",
        location);
  } else if (!WasClaimed(history) || (IsCurrent(history, claim) && !claim->released)) {
    return absl::OkStatus();
  } else if (claim->journal == history.journal && !claim->released &&
             KeyColumnIn(claim->layout) != KeyColumnIn(history.layout)) {
    const std::string_view column = KeyColumnIn(claim->layout);
    problem = fmt::format(
        "`key_column` has changed, and they would reach other rows. Set it back to {} and stop the "
        "daemon so that it drains, or",
        column.empty() ? "its default" : Quote(column));
  } else if (claim->journal == history.journal) {
    problem =
        "the store has seen a later state of this journal, so this is an old copy. Start "
        "from the newer one, or";
  } else {
    problem =
        "the store has been taken over since, so they are stale and will not be replayed. To "
        "go on,";
  }
  return FailedPrecondition(
      "the journal holds unstored writes for {} keys of store \"{}\", but {} save them with "
      "`weir journal export --config FILE` and give them up with `weir journal discard --config "
      "FILE --store {}`",
      FormatCount(history.summary.writes), store.name, problem, store.name);
}

absl::Status RefuseSecondOwner(const StoreOptions& store, const std::string& location,
                               const StoreHistory& history, const Claim& claim) {
  return FailedPrecondition(
      "store \"{}\" ({}) is claimed by {} (journal {:016x}, epoch {}), and two owners would lose "
      "writes. Use that daemon, or stop it so that it drains. Several daemons need `partitions`, "
      "and an index each. If its volume is gone for good, run `weir take-over` with this "
      "daemon's --config",
      store.name, location,
      claim.journal == history.journal ? "a later copy of this data directory" : "another daemon",
      claim.journal, claim.epoch);
}

}  // namespace

bool NeedsClaimRead(const StoreOptions& store, const StoreHistory& history) {
  if (store.mode == StoreMode::kReadOnly) return history.summary.writes > 0;
  const std::optional<journal::Binding>& binding = history.summary.binding;
  return store.ownership != Ownership::kAssumed || (binding && binding->lineage != 0);
}

absl::StatusOr<ClaimPlan> PlanClaim(const StoreOptions& store, const std::string& location,
                                    const StoreHistory& history, const std::optional<Claim>& found,
                                    uint64_t new_lineage) {
  if (history.summary.writes > 0)
    WEIR_RETURN_IF_ERROR(CheckReplay(store, location, history, found));
  const bool current = IsCurrent(history, found);
  const bool held = found && !found->released;
  if (held && !current && store.ownership != Ownership::kAssumed) {
    return RefuseSecondOwner(store, location, history, *found);
  }

  ClaimPlan plan{.binding = history.summary.binding.value_or(journal::Binding{}),
                 .found = found,
                 .drained = history.summary.writes == 0};
  plan.binding.store = store.name;
  if (store.mode == StoreMode::kReadOnly && history.summary.writes == 0) return plan;
  // An earlier start's first claim on this store may yet land, and must then pass for ours.
  const bool tried_before =
      plan.binding.lineage != 0 && plan.binding.location == Checksum(location);
  if (tried_before) new_lineage = plan.binding.lineage;
  plan.binding.location = Checksum(location);
  plan.binding.lineage = 0;
  // A claim left from a run in another mode is taken too, to drain under it and release it.
  if (store.ownership != Ownership::kClaimed && !(held && current)) return plan;

  const uint64_t epoch = std::max(found ? found->epoch : 0, plan.binding.started);
  plan.binding.lineage = found ? found->lineage : new_lineage;
  plan.binding.started = epoch + 1;
  plan.regressed = current && found->sequence < history.summary.highest_stored;
  plan.claim = {.lineage = plan.binding.lineage,
                .journal = history.journal,
                .started = epoch + 1,
                .epoch = epoch,
                .sequence = std::max(current ? found->sequence : 0, history.summary.highest_stored),
                .layout = history.layout};
  return plan;
}

}  // namespace weir
