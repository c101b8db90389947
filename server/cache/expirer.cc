#include "server/cache/expirer.h"

#include <algorithm>

#include "base/status.h"

namespace weir {
namespace {

// Each pass may cost a store one batch of deletions.
constexpr Duration kBetweenPasses = std::chrono::seconds(1);
constexpr size_t kRowsPerPage = 1000;

}  // namespace

void Expirer::Start() {
  runtime_.control.PostAfter(kBetweenPasses, [this] { ExpireEntries(0); });
  for (Backend& backend : backends_) {
    const StoreState& store = backend.state();
    if (!store.has_sole_owner() || store.options.sweep_interval == kNever) continue;
    // A daemon that restarts more often than it sweeps must still sweep.
    SweepAfter(std::min(store.options.sweep_interval, StoreOptions::kPromptSweep), {backend});
  }
}

void Expirer::ExpireEntries(size_t shard) {
  if (backends_.front().state().closed()) return;
  for (; shard < shards_.size(); ++shard) {
    if (!shards_.Lock(shard)->ExpireSome()) continue;
    return runtime_.control.Post([this, shard] { ExpireEntries(shard); });
  }
  runtime_.control.PostAfter(kBetweenPasses, [this] { ExpireEntries(0); });
}

void Expirer::SweepAfter(Duration delay, Sweep sweep) {
  runtime_.control.PostAfter(
      delay, [this, sweep = std::move(sweep)]() mutable { ListRows(std::move(sweep)); });
}

// A write whose outcome is in doubt could renew a row after it has been listed.
void Expirer::ListRows(Sweep sweep) {
  Backend& backend = sweep.backend;
  const StoreState& store = backend.state();
  if (store.closed()) return;
  if (!store.Takes(/*write=*/true) || store.failing() || backend.claim().in_doubt()) {
    return SweepAfter(std::min(store.options.sweep_interval, StoreOptions::kPromptSweep),
                      std::move(sweep));
  }
  if (!store.rules.schema->CheckExpiry().ok()) return;
  sweep.query.max_items = kRowsPerPage;
  if (sweep.query.cursor.empty()) sweep.query.expired_by = ExpiryNow(runtime_.clock);
  backend.List(sweep.query, [this, sweep](const absl::StatusOr<GuardedPage>& listed) {
    DeleteRows(sweep, listed);
  });
}

// A bare DELETE could take a row whose renewal is still dirty, so each key goes through its shard.
// The next page waits until the store has taken this one's deletions.
void Expirer::DeleteRows(Sweep sweep, const absl::StatusOr<GuardedPage>& listed) {
  const StoreState& store = sweep.backend.state();
  if (!std::exchange(sweep.failing, !listed.ok()) && !listed.ok() && !store.closed()) {
    runtime_.log.Warning(fmt::format("cannot sweep expired keys: {}", MessageOf(listed.status())));
  }
  if (!listed.ok()) {
    if (!absl::IsUnavailable(listed.status())) sweep.query.cursor.clear();
    return SweepAfter(store.options.sweep_interval, std::move(sweep));
  }
  std::vector<std::string> deleted;
  for (const Store::Listed& row : listed->items) {
    const Key key = shards_.placement().KeyOf(store.id, row.item.key());
    const size_t shard = shards_.placement().ShardOf(key);
    if (shards_.Lock(shard)->DeleteIfExpired(key, row.item.expiry(), listed->stamps[shard])) {
      deleted.emplace_back(key.bytes);
    }
  }
  sweep.query.cursor = listed->cursor;
  if (deleted.empty()) return GoOn(std::move(sweep));
  auto flush = [this, sweep, deleted = std::move(deleted)](const absl::Status&) mutable {
    sweep.backend.Flush({.keys = std::move(deleted),
                         .reason = WritebackReason::kExpiry,
                         .done = [this, sweep](const absl::Status&) { GoOn(sweep); }});
  };
  journal_.Sync(On<absl::Status>(runtime_.control, std::move(flush)));
}

// Rows that cannot be deleted are found by every pass, and cost the store a failure each.
void Expirer::GoOn(Sweep sweep) {
  if (!sweep.query.cursor.empty()) return SweepAfter({}, std::move(sweep));
  const Duration least =
      sweep.backend.writeback().TakeRefusedSweep() ? StoreOptions::kPromptSweep : Duration();
  const Duration pause = std::max(sweep.backend.state().options.sweep_interval, least);
  SweepAfter(pause, std::move(sweep));
}

}  // namespace weir
