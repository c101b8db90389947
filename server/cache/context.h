#pragma once

#include <atomic>
#include <deque>
#include <string>
#include <vector>

#include "server/keyspace/rules.h"
#include "server/cache/tiers/flash_tier.h"
#include "server/keyspace/key.h"
#include "server/cache/memory/memory_budget.h"
#include "server/cache/options.h"
#include "server/cache/tiers/block_share.h"
#include "server/cache/shard/request_ids.h"
#include "base/runtime.h"
#include "base/wakeup.h"
#include "server/store/health.h"
#include "server/store/tuning.h"
#include "server/journal/journal.h"

namespace weir {

struct BlockLoad;

struct LoadRequest {
  std::string key;
  uint64_t token = 0;  // Tells this load from others of the key.
  Time requested;
  std::shared_ptr<BlockLoad> block;  // If the key's whole block is wanted; then there is no token.
};

// A write_through write, which bypasses the journal.
struct DirectWrite {
  Item item;
  Time requested;
  Time deadline;
};

// What the shards know of a store, and how they hand it work. Thread-safe.
struct StoreState : StoreRules {
  StoreState(StoreId id, StoreOptions options, const Runtime& runtime)
      : StoreRules(id, std::move(options)),
        tuning(this->options),
        health(this->options.name, runtime.log),
        wake_loader(runtime.control),
        wake_writer(runtime.control) {}

  bool write_through() const { return options.mode == StoreMode::kWriteThrough; }
  bool failing() const { return health.failing(StoreHealth::Call::kWrite); }
  StoreTrouble trouble() const {
    if (failing()) return StoreTrouble::kFailing;
    return has_failed_records ? StoreTrouble::kSomeRecordsFail : StoreTrouble::kNone;
  }

  std::atomic<bool> has_failed_records = false;
  StoreTuning tuning;
  StoreHealth health;
  std::atomic<Time> last_stored{Time::min()};  // When a write last had a definite outcome.

  Signal wake_loader;
  Signal wake_writer;
  Inbox<LoadRequest> loads{wake_loader};
  Inbox<LoadRequest> block_loads{wake_loader};
  Inbox<DirectWrite> direct_writes{wake_writer};
};

enum class Phase : uint8_t { kStarting, kServing, kRefusingWrites, kClosed };

// What all parts of one cache share. Thread-safe.
struct Context {
  Context(CacheOptions options, const std::vector<StoreOptions>& stores, const Runtime& runtime);

  Time Now() const { return runtime.clock.Now(); }
  // The wall time that `time` had, by the wall clock as it is now set.
  WallTime ToWallTime(Time time) const { return runtime.clock.WallNow() - (Now() - time); }

  uint64_t LiveJournalBytes() const { return budget.journal() + request_ids.JournalBytes(); }
  // Whether dirty entries must be stored for the room that they take, whatever their age.
  bool NeedsWriteback(StoreId store) const {
    return budget.ExcessDirty(store) > 0 || budget.ExcessJournal(store, JournalLimit()) > 0;
  }

  // The bytes of the journal that dirty entries may keep alive.
  int64_t JournalLimit() const {
    return static_cast<int64_t>(journal.MaxLiveBytes() - request_ids.JournalBytes());
  }

  // When to give up waiting for a store since `since`. It recedes for as long as the store works.
  Time PatienceEnds(const StoreState& store, Time since) const {
    return After(std::max(since, store.last_stored.load()), options.limits.write_wait);
  }

  // Gives both tiers new terms, at any time. Flash cannot be turned on or off, or resized.
  void ReconfigureAdmission(const CacheOptions& changed);

  // Null if no store has that name.
  const StoreState* FindStore(std::string_view name) const;
  // Why nothing can be asked of the cache now, or of the store, or no write made; else OK.
  absl::Status CheckStarted() const;
  absl::Status CheckOpen(const StoreState& store) const;
  absl::Status CheckWritable(const StoreState& store) const;

  const CacheOptions options;  // As at start-up.
  const Runtime runtime;
  Placement placement;
  std::atomic<Phase> phase = Phase::kStarting;

  std::atomic<uint64_t> open_stores = 0;  // Each store that is served has a bit here.
  std::deque<StoreState> stores;          // By StoreId.
  Catalog catalog{options.limits};
  MemoryBudget budget;
  Prefetch prefetch;
  AdmissionTerms memory_admission;
  std::optional<FlashTier> flash;
  RequestIds request_ids;
  journal::Journal journal;

  std::atomic<size_t> stalled_keys = 0;  // Those with a write that waits for room.
  Signal wake_shards;                    // There may be room for them, or too little for the rest.
  Signal wake_compactor;
};

}  // namespace weir
