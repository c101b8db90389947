#include "server/cache/store_opener.h"

#include <array>
#include <utility>

#include "base/status.h"

namespace weir {

StoreOpener::StoreOpener(const CacheOptions& options, const Runtime& runtime,
                         journal::Journal& journal, Backend& backend, FlashRestart& flash,
                         StoreHistory history, uint64_t new_lineage)
    : options_(options),
      runtime_(runtime),
      journal_(journal),
      backend_(backend),
      flash_(flash),
      history_(std::move(history)),
      new_lineage_(new_lineage),
      backoff_(new_lineage) {}

absl::Status StoreOpener::AdoptSchema() const {
  const Schema& schema = backend_.store().GetSchema();
  backend_.state().rules.schema = &schema;
  if (backend_.claim().layout().id() != kStoreClaim) {
    WEIR_RETURN_IF_ERROR(schema.CheckPartitionClaims());
  }
  const std::optional<BlockRule>& blocks = backend_.state().options.blocks;
  return blocks ? Annotate(schema.CheckBlocks(blocks->by), "`blocks`") : absl::OkStatus();
}

void StoreOpener::Plan(Done done) {
  const StoreOptions& options = backend_.state().options;
  const auto plan = [this, &options](const Store::FoundClaim& found) -> absl::Status {
    WEIR_RETURN_IF_ERROR(found.status());
    history_.layout = backend_.claim().layout().Text();
    const std::string location = BoundLocation(backend_.store(), options, options_.partition);
    WEIR_ASSIGN_OR_RETURN(plan_, PlanClaim(options, location, history_, *found, new_lineage_));
    return absl::OkStatus();
  };
  auto read = [this, &options, plan, done = std::move(done)](absl::Status opened) mutable {
    if (opened.ok()) opened = AdoptSchema();
    if (!opened.ok()) return done(opened);
    auto judge = [this, plan, done = std::move(done)](const Store::FoundClaim& found) mutable {
      const absl::Status planned = plan(found);
      if (absl::IsFailedPrecondition(planned)) refusal_ = planned;
      done(planned);
    };
    NeedsClaimRead(options, history_) ? backend_.claim().layout().Read(std::move(judge))
                                      : judge(std::nullopt);
  };
  const bool writes = options.mode != StoreMode::kReadOnly || history_.summary.writes > 0;
  backend_.store().Open(writes ? Store::Access::kWrite : Store::Access::kRead,
                        After(runtime_.Now(), options.timeout),
                        On<absl::Status>(runtime_.control, std::move(read)));
}

std::optional<journal::Binding> StoreOpener::BindingAtStart() const {
  if (plan_) return plan_->binding;
  std::optional<journal::Binding> binding = history_.summary.binding;
  if (binding) binding->unopened_after = history_.last_sequence;
  return binding;
}

void StoreOpener::Continue() {
  bound_ = plan_.has_value();
  failed_before_ = !bound_;
  Run(0);
}

void StoreOpener::Replayed(bool partial_rows) {
  partial_rows_ = partial_rows;
  replayed_ = true;
  if (after_replay_) LeaveOldMode(std::exchange(after_replay_, nullptr));
}

// Whatever keeps a store from being planned, the operator can mend it without a restart.
void StoreOpener::Run(size_t step) {
  static constexpr std::array kSteps = {&StoreOpener::PlanAndBind, &StoreOpener::TakeClaim,
                                        &StoreOpener::OutdateReleasedClaim,
                                        &StoreOpener::LeaveOldMode};
  if (backend_.state().closed() || backend_.retired()) return;
  if (step == kSteps.size()) {
    if (backend_.draining()) return;
    backend_.state().phase = Phase::kServing;
    if (!failed_before_) return;
    return runtime_.log.Info(
        fmt::format("store \"{}\" is now served", backend_.state().options.name));
  }
  auto next = [this, step](const absl::Status& status) {
    if (!status.ok() || step == 1)
      backend_.state().health.Report(StoreHealth::Call::kWrite, status).IgnoreError();
    if (status.ok()) return Run(step + 1);
    failed_before_ = true;
    if (step > 0 && !absl::IsUnavailable(status)) {
      refusal_ = status;
      return;
    }
    runtime_.control.PostAfter(backoff_.Next(), [this, step] { Run(step); });
  };
  (this->*kSteps[step])(On<absl::Status>(runtime_.control, next));
}

void StoreOpener::PlanAndBind(Done done) {
  if (bound_) return done(absl::OkStatus());
  Plan([this, done = std::move(done)](const absl::Status& planned) mutable {
    if (!planned.ok()) return done(planned);
    refusal_ = absl::OkStatus();
    journal_.Rebind(plan_->binding, std::move(done));
  });
}

void StoreOpener::TakeClaim(Done done) {
  if (!std::exchange(adopted_, true)) backend_.claim().Adopt(*plan_);
  backend_.claim().Ensure([this, done = std::move(done)](const absl::Status& status) mutable {
    if (status.ok()) {
      flash_.Confirm(backend_);
      backend_.claim().Watch();
      backend_.writeback().Enable();
    }
    done(status);
  });
}

void StoreOpener::OutdateReleasedClaim(Done done) {
  if (backend_.state().options.mode == StoreMode::kReadOnly || plan_->claim) {
    return done(absl::OkStatus());
  }
  backend_.claim().OutdateReleased(std::move(done));
}

// Writes that bypass the journal must not be followed, after a crash, by older ones from it. And
// a row that lacks a new column cannot be served until it has been stored, and can be loaded.
void StoreOpener::LeaveOldMode(Done done) {
  if (!replayed_) {
    after_replay_ = std::move(done);
    return;
  }
  const StoreOptions& options = backend_.state().options;
  const bool release = plan_->claim && options.ownership != Ownership::kClaimed;
  const bool stays_journalled = options.mode == StoreMode::kWriteBack && journal_.keeps_writes();
  if (!release && !partial_rows_ && (stays_journalled || plan_->drained))
    return done(absl::OkStatus());
  runtime_.log.Info(
      fmt::format("draining store \"{}\" before it serves under its new settings", options.name));
  auto drained = [this, &options, release,
                  done = std::move(done)](const absl::Status& status) mutable {
    // A sole owner can go on serving its rejected records.
    const bool may_keep = !release && options.ownership != Ownership::kShared;
    if (!status.ok() && !(may_keep && !backend_.state().health.claim_lost())) {
      return done(Annotate(status, "the journal must be drained under the old settings first"));
    }
    if (!release) return done(absl::OkStatus());
    journal::Binding binding = plan_->binding;
    binding.lineage = 0;
    journal_.Rebind(binding, std::move(done));
  };
  backend_.Drain(WritebackReason::kFlush, release, std::move(drained));
}

}  // namespace weir
