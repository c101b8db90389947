#include "server/cache/lifecycle.h"

#include "base/join.h"
#include "base/status.h"
#include "base/units.h"

namespace weir {

Lifecycle::Lifecycle(Context& context, const ShardSet& shards, StoreLinks& links)
    : context_(context),
      shards_(shards),
      links_(links),
      flash_(context, shards, links),
      startup_(context, shards, links, flash_),
      compactor_(context, shards, [this] { StoreEverything(); }) {}

// Rejected records may have lost their files. One that is rejected again is filed again.
void Lifecycle::StoreEverything() {
  for (size_t i = 0; i < shards_.size(); ++i) shards_.Lock(i).dirty().RetryAllRejected();
  for (StoreLink& link : links_) {
    link.flusher().Add({.reason = WritebackReason::kJournal, .done = [](const absl::Status&) {}});
  }
}

void Lifecycle::Start(Callback<absl::Status> done) {
  started_ = std::move(done);
  startup_.Run([this](const absl::Status& status) {
    if (status.ok()) {
      context_.phase = Phase::kServing;
      compactor_.Start();
    } else {
      Close();
    }
    std::exchange(started_, nullptr)(status);
  });
}

void Lifecycle::Shutdown(Duration timeout, Callback<absl::Status> done,
                         Callback<Callback<>> before_refusing) {
  stopped_ = std::move(done);
  if (context_.phase != Phase::kServing) {
    const absl::Status status =
        absl::CancelledError("stopped before start-up had finished; the journal has lost nothing");
    FinishShutdown(status);
    if (started_) std::exchange(started_, nullptr)(status);
    return;
  }
  if (timeout != kNever) {
    context_.runtime.control.PostAfter(timeout, [this, timeout] {
      const bool drained = context_.phase == Phase::kClosed;  // Only flash is still being saved.
      if (stopped_) FinishShutdown(drained ? absl::OkStatus() : WhatIsLeft(timeout));
    });
  }
  // Most is stored while writes are still taken. Whatever stops that is met again afterwards.
  const auto flush = [this, timeout](size_t id, Callback<absl::Status> flushed) {
    links_[id].flusher().Add({.reason = WritebackReason::kShutdown,
                              .deadline = After(context_.Now(), timeout / 2),
                              .done = std::move(flushed)});
  };
  auto refuse = [this,
                 before = std::move(before_refusing)](const absl::Status& /*status*/) mutable {
    if (!before) return RefuseWritesAndDrain();
    before([this] { context_.runtime.control.Post([this] { RefuseWritesAndDrain(); }); });
  };
  Join(links_.size(), flush, std::move(refuse));
}

void Lifecycle::RefuseWritesAndDrain() {
  if (!stopped_) return;
  context_.phase = Phase::kRefusingWrites;
  // Having held each lock, we know that every write that was let in has reached the journal.
  for (size_t i = 0; i < shards_.size(); ++i) shards_.Lock(i);

  Executor& control = context_.runtime.control;
  auto settle = [this, &control](const absl::Status& drained) {
    context_.journal.Settle(On<absl::Status>(control, [this, drained](const absl::Status& settled) {
      const absl::Status status = drained.ok() ? settled : drained;
      status.ok() ? SaveFlash() : FinishShutdown(status);
    }));
  };
  const auto drain = [this](size_t id, Callback<absl::Status> drained) {
    links_[id].Drain(WritebackReason::kShutdown, /*release=*/true, std::move(drained));
  };
  // Whether it succeeds or not, no write is pending after it.
  context_.journal.Sync(On<absl::Status>(
      control, [this, drain, settle](const absl::Status&) { Join(links_.size(), drain, settle); }));
}

void Lifecycle::SaveFlash() {
  if (!stopped_) return;
  Close();
  flash_.Save([this] { FinishShutdown(absl::OkStatus()); });
}

absl::Status Lifecycle::WhatIsLeft(Duration timeout) const {
  int64_t items = 0;
  absl::Status trouble = context_.journal.status().failure;
  for (const StoreState& store : context_.stores) {
    const Usage usage = shards_.UsageOf(store.id);
    items += usage.dirty_items + usage.rejected_items;
    trouble.Update(store.health.Trouble(StoreHealth::Call::kWrite));
  }
  const bool journalled = context_.journal.keeps_writes();
  return Unavailable(
      "drain_timeout ({}) has passed with {} writes not stored, which {}, and claims are still "
      "held{}{}",
      FormatDuration(timeout), FormatCount(items),
      journalled ? "stay in the journal for the next start" : "are lost under `durability: none`",
      trouble.ok() ? "" : "; ", MessageOf(trouble));
}

void Lifecycle::FinishShutdown(const absl::Status& status) {
  if (!stopped_) return;
  Close();
  std::exchange(stopped_, nullptr)(status);
}

void Lifecycle::Close() {
  if (context_.phase.exchange(Phase::kClosed) == Phase::kClosed) return;
  shards_.Close();
  for (StoreLink& link : links_) link.flusher().Review();
}

}  // namespace weir
