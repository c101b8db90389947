#pragma once

#include <mutex>

#include "server/cache/dirty_entries.h"
#include "server/cache/residents.h"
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
      for (const std::shared_ptr<Call>& call : finished) call->FinishOne();
    }
    Locked(const Locked&) = delete;
    Locked& operator=(const Locked&) = delete;

    Residents& residents() const { return shard_.residents_; }
    DirtyEntries& dirty() const { return shard_.dirty_; }
    Sequencer& sequencer() const { return shard_.sequencer_; }

   private:
    Shard& shard_;
  };

  Shard(Context& context, uint64_t seed)
      : residents_(context, seed),
        dirty_(context, residents_),
        sequencer_(context, residents_, dirty_,
                   [this](Activity& activity, const journal::Commit& commit) {
                     Lock().sequencer().Committed(activity, commit);
                   }) {}

  Locked Lock() { return Locked(*this); }

  // Needs no lock.
  int64_t evictable_items() const { return residents_.evictable_items(); }

 private:
  std::mutex mutex_;
  Residents residents_;
  DirtyEntries dirty_;
  Sequencer sequencer_;
};

}  // namespace weir
