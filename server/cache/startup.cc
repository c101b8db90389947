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

constexpr Duration kStorePoll = std::chrono::milliseconds(2);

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
  static constexpr std::array kSteps = {&Startup::ScanJournal,       &Startup::PlanClaims,
                                        &Startup::ResumeFlash,       &Startup::OpenJournal,
                                        &Startup::ReplayJournal,     &Startup::AwaitStores,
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
    std::vector<std::string> names;
    for (const StoreState& store : context_.stores) names.push_back(store.options.name);
    return CheckStoresAreConfigured(*recovery_, names);
  };
  context_.runtime.disk.Post([scan, done = std::move(done)]() mutable { done(scan()); });
}

uint64_t Startup::NewIdentity() { return (random_() >> 1) | 1; }

// A member tells its peers of all its stores at once. Without a journal, the old one must be empty
// before the first write.
bool Startup::NeedsEveryStore() const {
  const auto has_writes = [](const auto& store) { return store.second.writes > 0; };
  return context_.options.partition ||
         (!context_.journal.keeps_writes() && std::ranges::any_of(recovery_->stores(), has_writes));
}

void Startup::PlanClaims(Done done) {
  if (openers_.empty()) identity_ = NewIdentity();
  while (openers_.size() < links_.size()) {
    StoreLink& link = links_[openers_.size()];
    const StoreHistory history = HistoryOf(*recovery_, link.state().options.name, identity_);
    link.set_unreplayed(history.summary.writes);
    openers_.emplace_back(context_, link, flash_, history, NewIdentity());
  }
  const auto outcomes = std::make_shared<std::vector<absl::Status>>(openers_.size());
  const auto plan = [this, outcomes](size_t id, Done planned) {
    if (openers_[id].plan()) return planned(absl::OkStatus());
    openers_[id].Plan([outcomes, id, next = std::move(planned)](const absl::Status& got) mutable {
      next((*outcomes)[id] = got);
    });
  };
  Join(openers_.size(), plan,
       [this, outcomes, done = std::move(done)](const absl::Status& /*first*/) mutable {
         if (context_.phase != Phase::kClosed) JudgePlans(*outcomes, std::move(done));
       });
}

void Startup::JudgePlans(const std::vector<absl::Status>& outcomes, Done done) {
  const auto needs_operator = [](const absl::Status& outcome) {
    return !outcome.ok() && !absl::IsUnavailable(outcome);
  };
  const bool every = NeedsEveryStore();
  const bool hopeless = every || std::ranges::all_of(outcomes, needs_operator);
  const auto planned = std::ranges::count_if(outcomes, &absl::Status::ok);
  const bool goes_on = every ? planned == std::ssize(outcomes) : planned > 0;
  for (size_t id = 0; id < outcomes.size(); ++id) {
    if (!openers_[id].refusal().ok()) return done(openers_[id].refusal());
    if (!hopeless || !needs_operator(outcomes[id])) continue;
    return done(
        Annotate(outcomes[id], fmt::format("store \"{}\"", links_[id].state().options.name)));
  }
  for (StoreState& store : context_.stores) {
    if (!goes_on && !outcomes[store.id].ok() && !store.failing()) {
      context_.runtime.log.Warning(
          fmt::format("start-up waits for store \"{}\"", store.options.name));
    }
    store.health.Report(StoreHealth::Call::kWrite, outcomes[store.id]);
  }
  if (goes_on) return done(absl::OkStatus());
  context_.runtime.control.PostAfter(
      backoff_.Next(), [this, done = std::move(done)]() mutable { PlanClaims(std::move(done)); });
}

void Startup::ResumeFlash(Done done) {
  std::vector<std::optional<Claim>> found;
  for (const StoreOpener& store : openers_)
    found.push_back(store.plan().value_or(ClaimPlan()).found);
  flash_.Resume(found, std::move(done));
}

void Startup::OpenJournal(Done done) {
  std::vector<journal::Binding> bindings;
  for (const StoreOpener& store : openers_) {
    if (store.plan()) bindings.push_back(store.plan()->binding);
  }
  context_.journal.Open(*recovery_, std::move(lock_), identity_, std::move(bindings),
                        std::move(done));
}

void Startup::ReplayJournal(Done done) {
  for (StoreLink& link : links_) link.writer().Start();
  for (StoreOpener& store : openers_) store.Continue();
  replay_.emplace(context_, shards_, *recovery_)
      .Run([this, done = std::move(done)](const absl::Status& status) mutable {
        for (StoreLink& link : links_) link.set_unreplayed(0);
        if (status.ok() && !recovery_->layout().segments.empty()) {
          context_.runtime.log.Info(fmt::format(
              "recovered {} unstored writes and {} request ids from the journal in {}",
              FormatCount(replay_->restored()), FormatCount(recovery_->answers().size()),
              FormatDuration(context_.Now() - started_)));
        }
        for (StoreOpener& store : openers_) {
          if (status.ok()) store.Replayed();
        }
        done(status);
      });
}

// Waits until some store is open, and each of the others has been seen to fail.
void Startup::AwaitStores(Done done) {
  if (context_.phase == Phase::kClosed) return;
  bool waits = context_.open_stores == 0;
  for (const StoreState& store : context_.stores) {
    const StoreOpener& opener = openers_[store.id];
    if (!opener.refusal().ok()) return done(opener.refusal());
    waits = waits || (!opener.open() && (NeedsEveryStore() || !store.failing()));
  }
  if (!waits) return done(absl::OkStatus());
  context_.runtime.control.PostAfter(
      kStorePoll, [this, done = std::move(done)]() mutable { AwaitStores(std::move(done)); });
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
