#include "server/cache/startup.h"

#include <algorithm>
#include <array>

#include "base/join.h"
#include "base/status.h"
#include "base/text.h"
#include "base/units.h"

namespace weir {
namespace {

// Recovery's index gets the cache's memory, which is still empty; but at least this many times
// `min_transit`, or a tiny cache would read its journal very many times.
constexpr uint64_t kIndexShare = 32;

absl::Status AdoptSchema(const StoreLink& link) {
  const Schema& schema = link.store().GetSchema();
  link.state().schema = &schema;
  if (link.claim().layout().id() != kStoreClaim)
    WEIR_RETURN_IF_ERROR(schema.CheckPartitionClaims());
  const std::optional<BlockRule>& blocks = link.state().options.blocks;
  return blocks ? Annotate(schema.CheckBlocks(blocks->by), "`blocks`") : absl::OkStatus();
}

}  // namespace

Startup::Startup(Context& context, const ShardSet& shards, StoreLinks& links, FlashRestart& flash)
    : context_(context),
      shards_(shards),
      links_(links),
      flash_(flash),
      random_(context.runtime.seed),
      backoff_(context.runtime.seed) {}

void Startup::Run(Done done) {
  done_ = std::move(done);
  started_ = context_.Now();
  RunFrom(0);
}

void Startup::RunFrom(size_t step) {
  static constexpr std::array kSteps = {
      &Startup::ScanJournal,           &Startup::PlanClaims,    &Startup::ResumeFlash,
      &Startup::OpenJournal,           &Startup::TakeClaims,    &Startup::ConfirmFlash,
      &Startup::OutdateReleasedClaims, &Startup::ReplayJournal, &Startup::LeaveOldModes,
      &Startup::EmptyUnusedJournal};
  if (step == kSteps.size()) {
    replay_.reset();
    recovery_.reset();
    return done_(absl::OkStatus());
  }
  (this->*kSteps[step])(
      On<absl::Status>(context_.runtime.control, [this, step](const absl::Status& status) {
        if (context_.phase == Phase::kClosed) return;
        status.ok() ? RunFrom(step + 1) : done_(status);
      }));
}

void Startup::ScanJournal(Done done) {
  const auto scan = [this]() -> absl::Status {
    FileSystem& files = context_.runtime.files;
    const CacheOptions& options = context_.options;
    WEIR_RETURN_IF_ERROR(files.CreateDirectory(options.data_dir));
    WEIR_ASSIGN_OR_RETURN(lock_, journal::LockDataDirectory(files, options.data_dir));
    WEIR_ASSIGN_OR_RETURN(
        recovery_,
        journal::Recovery::Scan(
            files, options.data_dir,
            {.memory = std::max(options.memory.size, kIndexShare * options.memory.min_transit),
             .answers = options.limits.request_ids}));
    return CheckStoresAreConfigured();
  };
  context_.runtime.disk.Post([scan, done = std::move(done)]() mutable { done(scan()); });
}

absl::Status Startup::CheckStoresAreConfigured() const {
  for (const auto& [name, summary] : recovery_->stores()) {
    if (summary.writes == 0 || context_.FindStore(name) != nullptr) continue;
    return FailedPrecondition(
        "the journal holds unstored writes for {} keys of store {}, which is not configured. Put "
        "the store back under that name; or save them with `weir journal export` and give them up "
        "with `weir journal discard`, each with this daemon's --config",
        FormatCount(summary.writes), Quote(name));
  }
  return absl::OkStatus();
}

uint64_t Startup::NewIdentity() { return (random_() >> 1) | 1; }

void Startup::PlanClaims(Done done) {
  identity_ = recovery_->layout().segments.empty() ? NewIdentity() : recovery_->layout().journal;
  plans_.resize(links_.size());
  const auto plan = [this](size_t id, Done planned) {
    StoreLink& link = links_[id];
    link.set_unreplayed(HistoryOf(link.state()).summary.writes);
    RetryWhileUnavailable(
        link, [this, &link](Done tried) { PlanClaim(link, std::move(tried)); }, std::move(planned));
  };
  Join(links_.size(), plan, std::move(done));
}

StoreHistory Startup::HistoryOf(const StoreState& state) const {
  StoreHistory history{.journal = identity_, .last_sequence = recovery_->last_sequence()};
  const auto found = recovery_->stores().find(state.options.name);
  if (found != recovery_->stores().end()) history.summary = found->second;
  return history;
}

void Startup::PlanClaim(StoreLink& link, Done done) {
  const StoreOptions& options = link.state().options;
  const StoreHistory history = HistoryOf(link.state());
  auto plan = [this, &link, &options, history = history,
               done = std::move(done)](const Store::FoundClaim& found) mutable {
    if (!found.ok()) return done(found.status());
    const LayoutClaim& layout = link.claim().layout();
    history.layout = layout.Text();
    auto planned = weir::PlanClaim(options, layout.Location(), history, *found, NewIdentity());
    if (planned.ok()) plans_[link.state().id] = *planned;
    done(planned.status());
  };
  auto read = [&link, &options, history, plan = std::move(plan)](absl::Status opened) mutable {
    if (absl::IsUnavailable(opened)) return plan(opened);
    if (opened.ok()) opened = AdoptSchema(link);
    if (!opened.ok()) return plan(Annotate(opened, fmt::format("store \"{}\"", options.name)));
    if (!NeedsClaimRead(options, history)) return plan(std::nullopt);
    link.claim().layout().Read(std::move(plan));
  };
  const bool writes = options.mode != StoreMode::kReadOnly || history.summary.writes > 0;
  link.store().Open(writes ? Store::Access::kWrite : Store::Access::kRead, Deadline(link),
                    On<absl::Status>(context_.runtime.control, std::move(read)));
}

void Startup::RetryWhileUnavailable(StoreLink& link, const Attempt& attempt, Done done) {
  attempt([this, &link, attempt, done = std::move(done)](const absl::Status& status) mutable {
    if (context_.phase == Phase::kClosed) return;
    if (!status.ok() && !absl::IsUnavailable(status)) return done(status);
    if (!status.ok() && !link.state().failing()) {
      context_.runtime.log.Warning(
          fmt::format("start-up waits for store \"{}\"", link.state().options.name));
    }
    link.state().health.Report(StoreHealth::Call::kWrite, status);
    if (status.ok()) return done(status);
    context_.runtime.control.PostAfter(backoff_.Next(),
                                       [this, &link, attempt, done = std::move(done)]() mutable {
                                         RetryWhileUnavailable(link, attempt, std::move(done));
                                       });
  });
}

Time Startup::Deadline(const StoreLink& link) const {
  return After(context_.Now(), link.state().options.timeout);
}

void Startup::ResumeFlash(Done done) { flash_.Resume(plans_, std::move(done)); }

void Startup::OpenJournal(Done done) {
  std::vector<journal::Binding> bindings;
  bindings.reserve(plans_.size());
  for (const ClaimPlan& plan : plans_) bindings.push_back(plan.binding);
  context_.journal.Open(*recovery_, identity_, std::move(bindings), std::move(done));
}

void Startup::TakeClaims(Done done) {
  const auto take = [this](size_t id, Done taken) {
    StoreLink& link = links_[id];
    link.claim().Adopt(plans_[id]);
    RetryWhileUnavailable(
        link, [&link](Done tried) { link.claim().Ensure(std::move(tried)); },
        [&link, taken = std::move(taken)](const absl::Status& status) mutable {
          if (status.ok()) {
            link.claim().Watch();
            link.writer().Start();
          }
          taken(status);
        });
  };
  Join(links_.size(), take, std::move(done));
}

void Startup::ConfirmFlash(Done done) {
  flash_.Confirm();
  done(absl::OkStatus());
}

void Startup::OutdateReleasedClaims(Done done) {
  const auto outdate = [this](size_t id, Done outdated) {
    StoreLink& link = links_[id];
    if (link.state().options.mode == StoreMode::kReadOnly || plans_[id].claim) {
      return outdated(absl::OkStatus());
    }
    RetryWhileUnavailable(
        link, [&link](Done tried) { link.claim().OutdateReleased(std::move(tried)); },
        std::move(outdated));
  };
  Join(links_.size(), outdate, std::move(done));
}

void Startup::ReplayJournal(Done done) {
  replay_.emplace(context_, shards_, *recovery_)
      .Run([this, done = std::move(done)](const absl::Status& status) mutable {
        for (StoreLink& link : links_) link.set_unreplayed(0);
        if (status.ok() && !recovery_->layout().segments.empty()) {
          context_.runtime.log.Info(fmt::format(
              "recovered {} unstored writes and {} request ids from the journal in {}",
              FormatCount(replay_->restored()), FormatCount(recovery_->answers().size()),
              FormatDuration(context_.Now() - started_)));
        }
        done(status);
      });
}

void Startup::LeaveOldModes(Done done) {
  Join(
      links_.size(), [this](size_t id, Done left) { LeaveOldMode(links_[id], std::move(left)); },
      std::move(done));
}

// Writes that bypass the journal must not be followed, after a crash, by older ones from it.
void Startup::LeaveOldMode(StoreLink& link, Done done) {
  const StoreOptions& options = link.state().options;
  const bool release = link.claim().holds_claim() && options.ownership != Ownership::kClaimed;
  const bool stays_journalled =
      options.mode == StoreMode::kWriteBack && context_.journal.keeps_writes();
  if (!release && (stays_journalled || HistoryOf(link.state()).summary.writes == 0)) {
    return done(absl::OkStatus());
  }
  context_.runtime.log.Info(
      fmt::format("draining store \"{}\" before it serves under its new settings", options.name));
  auto drained = [this, &link, &options, release,
                  done = std::move(done)](const absl::Status& status) mutable {
    // A sole owner can go on serving its rejected records.
    const bool may_keep = !release && options.ownership != Ownership::kShared;
    if (!status.ok() && !(may_keep && !link.state().health.claim_lost())) {
      return done(Annotate(status, "the journal must be drained under the old settings first"));
    }
    if (!release) return done(absl::OkStatus());
    journal::Binding binding = plans_[link.state().id].binding;
    binding.lineage = 0;
    context_.journal.Rebind(binding, std::move(done));
  };
  link.Drain(WritebackReason::kFlush, release, std::move(drained));
}

// Under `durability: none` no marks are written, so the records just stored must go instead.
void Startup::EmptyUnusedJournal(Done done) {
  if (context_.journal.keeps_writes()) return done(absl::OkStatus());
  auto retire = [this, done = std::move(done)](const absl::Status& settled) mutable {
    if (!settled.ok()) return done(settled);
    if (shards_.OldestSegment() == kNoSegmentNeeded)
      return context_.journal.RetireAll(std::move(done));
    done(absl::FailedPreconditionError(
        "the journal holds rejected records, which `durability: none` would lose; start with "
        "another durability and see `weir rejected list`"));
  };
  context_.journal.Settle(On<absl::Status>(context_.runtime.control, std::move(retire)));
}

}  // namespace weir
