#include "server/cache/cache.h"

#include <algorithm>

#include "base/join.h"
#include "base/status.h"
#include "server/cache/dispatch.h"
#include "server/cache/lifecycle.h"
#include "server/cache/rejected_records.h"
#include "server/cache/tuner.h"
#include "server/keyspace/validation.h"

namespace weir {
namespace {

std::vector<StoreOptions> OptionsOf(const std::vector<NamedStore>& stores) {
  std::vector<StoreOptions> options;
  options.reserve(stores.size());
  for (const NamedStore& store : stores) options.push_back(store.options);
  return options;
}

// A write_through write may have gone by the journal, if its store has a sole owner.
bool IsFlushedAfter(const Operation& op, const StoreOptions& store) {
  if (store.mode == StoreMode::kWriteBack) return op.flush;
  return op.writes() && store.ownership != Ownership::kShared;
}

}  // namespace

struct Cache::Parts {
  Parts(CacheOptions options, const std::vector<NamedStore>& stores, const Runtime& runtime,
        Cache& cache)
      : context(std::move(options), OptionsOf(stores), runtime),
        shards(context),
        lifecycle(context, shards, links),
        rejected(context, shards, cache),
        tuner(context, shards),
        created(context.Now()) {
    for (StoreState& state : context.stores) {
      links.emplace_back(context, shards, state, *stores[state.id].store);
    }
  }

  void Flush(StoreId store, FlushRequest request) {
    context.runtime.control.Post([this, store, request = std::move(request)]() mutable {
      links[store].flusher().Add(std::move(request));
    });
  }

  // Puts the flushes that some of the operations need between their results and `done`.
  Callback<Results> FlushingFirst(const std::vector<Operation>& operations,
                                  const std::vector<StoreId>& stores, Time deadline,
                                  Callback<Results> done);

  Context context;
  ShardSet shards;
  StoreLinks links;
  Lifecycle lifecycle;
  RejectedRecords rejected;
  Tuner tuner;
  const Time created;
};

Callback<Results> Cache::Parts::FlushingFirst(const std::vector<Operation>& operations,
                                              const std::vector<StoreId>& stores, Time deadline,
                                              Callback<Results> done) {
  struct Flushed {
    size_t index;
    StoreId store;
    std::string_view key;
  };
  std::vector<Flushed> flushed;
  for (size_t i = 0; i < operations.size(); ++i) {
    if (IsFlushedAfter(operations[i], context.stores[stores[i]].options)) {
      flushed.push_back({.index = i, .store = stores[i], .key = operations[i].key});
    }
  }
  if (flushed.empty()) return done;
  return
      [this, flushed = std::move(flushed), deadline, done = std::move(done)](Results got) mutable {
        const auto results = std::make_shared<std::vector<Result>>(*std::move(got));
        const auto flush = [&](size_t i, Callback<absl::Status> next) {
          Result& result = (*results)[flushed[i].index];
          if (!result.status.ok()) return next(absl::OkStatus());
          Flush(flushed[i].store,
                {.keys = {std::string(flushed[i].key)},
                 .deadline = deadline,
                 .done = [&result, next = std::move(next)](const absl::Status& status) mutable {
                   result.status = status;
                   next(absl::OkStatus());
                 }});
        };
        Join(flushed.size(), flush, [results, done = std::move(done)](const absl::Status&) mutable {
          done(std::move(*results));
        });
      };
}

Cache::Cache(CacheOptions options, const std::vector<NamedStore>& stores, const Runtime& runtime)
    : parts_(std::make_unique<Parts>(std::move(options), stores, runtime, *this)) {}

Cache::~Cache() = default;

void Cache::Start(Callback<absl::Status> done) {
  parts_->context.runtime.control.Post(
      [this, done = std::move(done)]() mutable { parts_->lifecycle.Start(std::move(done)); });
}

void Cache::Shutdown(Duration timeout, Callback<absl::Status> done,
                     Callback<Callback<>> before_refusing) {
  parts_->context.runtime.control.Post([this, timeout, done = std::move(done),
                                        before_refusing = std::move(before_refusing)]() mutable {
    parts_->lifecycle.Shutdown(timeout, std::move(done), std::move(before_refusing));
  });
}

void Cache::Reconfigure(CacheOptions options, std::vector<StoreOptions> stores, Callback<> done) {
  parts_->context.runtime.control.Post([this, options = std::move(options),
                                        stores = std::move(stores),
                                        done = std::move(done)]() mutable {
    parts_->tuner.Apply(options, stores);
    done();
  });
}

bool Cache::Serving() const {
  const Context& context = parts_->context;
  return context.phase == Phase::kServing &&
         std::none_of(context.stores.begin(), context.stores.end(),
                      [](const StoreState& store) { return store.health.claim_lost(); });
}

const Catalog& Cache::catalog() const { return parts_->context.catalog; }

uint64_t Cache::LineageOf(size_t store) const {
  return parts_->links[store].claim().layout().lineage();
}

void Cache::Execute(std::vector<Operation> operations, const CallOptions& options,
                    Callback<Results> done) {
  const Context& context = parts_->context;
  const uint64_t open_stores = context.open_stores;  // Their schemas are known before this.
  Spellings spellings;
  const absl::StatusOr<std::vector<StoreId>> stores =
      ValidateBatch(context.catalog, context.CheckStarted(), operations, spellings);
  if (!stores.ok()) return done(stores.status());
  if (operations.empty()) return done(std::vector<Result>());

  done = parts_->FlushingFirst(operations, *stores, options.deadline, std::move(done));
  const auto call =
      std::make_shared<Call>(std::move(operations), std::move(spellings), options, context.Now(),
                             context.options.limits.max_batch_bytes, std::move(done));
  Dispatch(context, parts_->shards, call, *stores, open_stores);
}

void Cache::Flush(KeySelection selection, const CallOptions& options, Callback<absl::Status> done) {
  const absl::StatusOr<std::vector<StoreId>> stores =
      ValidateSelection(catalog(), parts_->context.CheckStarted(), selection);
  if (!stores.ok()) return done(stores.status());
  const auto flush = [&](size_t i, Callback<absl::Status> flushed) {
    parts_->Flush(
        (*stores)[i],
        {.keys = selection.keys, .deadline = options.deadline, .done = std::move(flushed)});
  };
  Join(stores->size(), flush, std::move(done));
}

void Cache::Invalidate(KeySelection selection, const CallOptions& /*options*/,
                       Callback<absl::StatusOr<uint64_t>> done) {
  const absl::StatusOr<std::vector<StoreId>> stores =
      ValidateSelection(catalog(), parts_->context.CheckStarted(), selection);
  if (!stores.ok()) return done(stores.status());
  uint64_t kept = 0;
  for (const StoreId store : *stores) {
    if (selection.all) {
      parts_->shards.Invalidate(store);
      const Usage usage = parts_->shards.UsageOf(store);
      kept += usage.dirty_items + usage.rejected_items;
    }
    for (const std::string& bytes : selection.keys) {
      const Key key = parts_->context.placement.KeyOf(store, bytes);
      const Shard::Locked shard = parts_->shards.Lock(key);
      shard.sequencer().CancelLoad(key);
      shard.blocks().Forget(key);
      shard.residents().DropClean(key);
      if (shard.residents().table().Find(key)) ++kept;
    }
  }
  // If the cache has closed meanwhile, flash's index may have been saved with the copies in it.
  const absl::Status started = parts_->context.CheckStarted();
  started.ok() ? done(kept) : done(started);
}

void Cache::GetStats(StatsSelection selection, const CallOptions& /*options*/,
                     Callback<absl::StatusOr<Stats>> done) {
  const Context& context = parts_->context;
  const std::string& store = selection.store;
  if (!store.empty()) {
    if (const auto found = ResolveStore(catalog(), store); !found.ok()) return done(found.status());
  }
  const uint64_t flash_items = context.flash ? parts_->shards.CountFlashItems() : 0;
  const journal::JournalStatus journal = context.journal.status();
  Stats stats{.uptime = context.Now() - parts_->created,
              .memory_bytes = static_cast<uint64_t>(context.budget.memory()),
              .memory_limit = static_cast<uint64_t>(context.budget.size()),
              .block_bytes = static_cast<uint64_t>(context.budget.blocks()),
              .block_share = context.prefetch.share(),
              .memory_admission = context.memory_admission.stats(),
              .flash_items = flash_items,
              .journal_bytes = journal.size,
              .journal_limit = context.options.journal.max_size,
              .journal_syncs = journal.syncs,
              .journal_errors = journal.errors,
              .journal_compacted_bytes = journal.copied_bytes,
              .journal_trouble = std::string(MessageOf(journal.failure))};
  if (context.flash) context.flash->AddTo(stats);
  for (const StoreLink& link : parts_->links) {
    if (store.empty() || store == link.state().options.name) {
      stats.stores.push_back(link.CollectStats(stats.uptime));
    }
  }
  done(std::move(stats));
}

void Cache::ListRejected(KeySelection selection, const CallOptions& options,
                         Callback<absl::StatusOr<RejectionList>> done) {
  parts_->rejected.ListRejected(std::move(selection), options, std::move(done));
}

void Cache::RetryRejected(KeySelection selection, const CallOptions& options,
                          Callback<absl::StatusOr<uint64_t>> done) {
  parts_->rejected.RetryRejected(std::move(selection), options, std::move(done));
}

void Cache::DropRejected(KeySelection selection, const CallOptions& options,
                         Callback<absl::StatusOr<uint64_t>> done) {
  parts_->rejected.DropRejected(std::move(selection), options, std::move(done));
}

absl::Status Cache::Audit() const { return parts_->shards.Audit(); }

}  // namespace weir
