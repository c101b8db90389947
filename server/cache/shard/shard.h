#pragma once

#include <mutex>

#include "server/cache/dirty_entries.h"
#include "server/cache/shard/entries.h"
#include "server/cache/sequencer.h"

namespace weir {

// A part of the keys, and the one lock that covers all there is to know of them. Nothing does I/O
// under that lock, and no thread holds two shards' locks. Thread-safe.
class Shard {
 public:
  // The only way to a shard's parts. It holds the lock, and having released it, answers the
  // operations that finished meanwhile.
  class Locked {
   public:
    explicit Locked(Shard& shard) : shard_(shard) { shard_.mutex_.lock(); }
    ~Locked() {
      const Sequencer::Finished finished = shard_.sequencer_.TakeFinished();
      shard_.mutex_.unlock();
      for (const std::shared_ptr<Call>& call : finished) call->Finish(1);
    }
    Locked(const Locked&) = delete;
    Locked& operator=(const Locked&) = delete;

    Residents& residents() const { return shard_.residents_; }
    FlashCopies& flash() const { return shard_.flash_; }
    BlockLayer& blocks() const { return shard_.blocks_; }
    Counters& counters(StoreId store) const { return shard_.counters_[store]; }
    DirtyEntries& dirty() const { return shard_.dirty_; }
    Sequencer& sequencer() const { return shard_.sequencer_; }

   private:
    Shard& shard_;
  };

  Shard(Context& context, uint64_t seed)
      : counters_(NewCounters(context)),
        flash_(context, seed,
               [this](const Key& key, uint64_t token, const FlashCopies::Found& found) {
                 Lock().sequencer().LoadedFromFlash(key, token, found);
               }),
        residents_(context, flash_, seed),
        blocks_(context, counters_),
        dirty_(context, residents_, blocks_, flash_),
        sequencer_(
            context, residents_, blocks_, flash_, dirty_, counters_,
            [this](const journal::Commit& commit) { Lock().sequencer().Committed(commit); }) {}

  Locked Lock() { return Locked(*this); }

  // These need no lock.
  Time oldest_block_use() const { return blocks_.oldest_use(); }
  int64_t evictable_items() const { return residents_.evictable_items(); }

 private:
  static std::vector<Counters> NewCounters(const Context& context) {
    std::vector<Counters> counters;
    for (const StoreState& store : context.stores) counters.emplace_back(store.options.prices);
    return counters;
  }

  std::mutex mutex_;
  std::vector<Counters> counters_;  // By store.
  FlashCopies flash_;
  Residents residents_;
  BlockLayer blocks_;
  DirtyEntries dirty_;
  Sequencer sequencer_;
};

}  // namespace weir
