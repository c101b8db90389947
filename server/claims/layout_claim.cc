#include "server/claims/layout_claim.h"

#include "base/status.h"
#include "server/claims/claim_plan.h"

namespace weir {
namespace {

// Members that start together race to raise one epoch, and each round has a winner.
constexpr int kMaxJoinTries = 16;

bool IsHeld(const std::optional<Claim>& claim) { return claim && !claim->released; }

}  // namespace

LayoutClaim::LayoutClaim(const Runtime& runtime, const std::optional<Partition>& partition,
                         StoreState& state, Store& store)
    : runtime_(runtime),
      partition_(partition),
      state_(state),
      store_(store),
      id_(partition && state.options.ownership == Ownership::kClaimed
              ? ClaimOfPartition(partition->index)
              : kStoreClaim) {}

std::string LayoutClaim::Text() const {
  if (id_ == kStoreClaim) return WholeLayoutText(store_.GetSchema());
  return LayoutText(partition_->count, store_.GetSchema(), state_.options.blocks);
}

void LayoutClaim::Read(Callback<Store::FoundClaim> done) {
  Fetch(kStoreClaim, [this, done = std::move(done)](const Store::FoundClaim& found) mutable {
    if (!found.ok()) return done(found);
    const std::optional<Claim>& claim = *found;
    if (IsHeld(claim) && claim->layout != Text() && PartitionsIn(claim->layout)) {
      return EndIfIdle(*claim, 0, std::move(done));
    }
    if (id_ == kStoreClaim) return done(found);
    era_ = IsHeld(claim) ? claim->started : 0;
    const absl::Status joinable = CheckJoinable(claim);
    joinable.ok() ? Fetch(id_, std::move(done)) : done(joinable);
  });
}

// A claim of another layout is that of a daemon which never joined, and so owns nothing.
void LayoutClaim::EndIfIdle(const Claim& held, size_t partition, Callback<Store::FoundClaim> done) {
  if (partition == PartitionsIn(held.layout)) {
    return Swap(held.epoch, Released(held),
                [this, done = std::move(done)](const absl::Status& swapped) mutable {
                  swapped.ok() ? Read(std::move(done)) : done(AsUnavailable(swapped));
                });
  }
  Fetch(ClaimOfPartition(partition),
        [this, held, partition, done = std::move(done)](const Store::FoundClaim& found) mutable {
          if (!found.ok()) return done(found);
          if (IsHeld(*found) && (*found)->layout == held.layout) {
            return done(Refuse(held, fmt::format("partition {}", partition)));
          }
          EndIfIdle(held, partition + 1, std::move(done));
        });
}

void LayoutClaim::Join(uint64_t lineage, Callback<absl::Status> done) {
  id_ == kStoreClaim ? done(absl::OkStatus()) : TryToJoin(lineage, 1, std::move(done));
}

void LayoutClaim::TryToJoin(uint64_t lineage, int tries, Callback<absl::Status> done) {
  Fetch(kStoreClaim,
        [this, lineage, tries, done = std::move(done)](const Store::FoundClaim& found) mutable {
          const absl::Status joinable = found.ok() ? CheckJoinable(*found) : found.status();
          if (!joinable.ok()) return done(joinable);
          const Claim old = found->value_or(Claim{.lineage = lineage, .released = true});
          const Claim next{.lineage = old.lineage,
                           .started = old.released ? old.epoch + 1 : old.started,
                           .epoch = old.epoch + 1,
                           .layout = Text()};
          Swap(old.epoch, next,
               [this, next, tries, done = std::move(done)](const absl::Status& swapped) mutable {
                 if (absl::IsAborted(swapped) && tries < kMaxJoinTries) {
                   return TryToJoin(next.lineage, tries + 1, std::move(done));
                 }
                 if (!swapped.ok()) return done(AsUnavailable(swapped));
                 era_ = next.started;
                 lineage_ = next.lineage;
                 done(swapped);
               });
        });
}

// What this daemon has cached, in flash too, is good only within the era that it has seen.
absl::Status LayoutClaim::CheckJoinable(const std::optional<Claim>& found) const {
  if (IsHeld(found) && found->layout != Text()) {
    return Refuse(*found, PartitionsIn(found->layout) ? "other members" : "a lone daemon");
  }
  if (era_ == 0 || (IsHeld(found) && found->started == era_)) return absl::OkStatus();
  return FailedPrecondition("the layout of store \"{}\" has been ended meanwhile; start again",
                            state_.options.name);
}

absl::Status LayoutClaim::Refuse(const Claim& held, std::string_view by) const {
  return FailedPrecondition(
      "store \"{}\" is claimed by {} under the layout {}, but this daemon's is \"{}\", and two "
      "owners would lose writes. To change it, first stop every daemon of the old layout so that "
      "it drains; one that crashed must be started as it was, and stopped. If a volume is gone for "
      "good, see `weir take-over`",
      state_.options.name, by, QuoteLayout(held.layout), Text());
}

void LayoutClaim::Fetch(ClaimId id, Callback<Store::FoundClaim> done) {
  auto fetched = [done = std::move(done)](const Store::FoundClaim& found) mutable {
    done(found.ok() ? found : AsUnavailable(found.status()));
  };
  store_.ReadClaim(id, After(runtime_.Now(), state_.options.timeout),
                   On<Store::FoundClaim>(runtime_.control, std::move(fetched)));
}

void LayoutClaim::Swap(uint64_t expected_epoch, const Claim& next, Callback<absl::Status> done) {
  store_.SwapClaim(kStoreClaim, expected_epoch, next, After(runtime_.Now(), state_.options.timeout),
                   On<absl::Status>(runtime_.control, std::move(done)));
}

}  // namespace weir
