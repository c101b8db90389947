#pragma once

#include <deque>

#include "server/claims/claim_keeper.h"
#include "server/cache/backend/flusher.h"
#include "server/cache/backend/loader.h"
#include "server/cache/backend/writeback.h"

namespace weir {

// All that stands between the shards and one store. Runs on the control executor.
class StoreLink {
 public:
  StoreLink(Context& context, const ShardSet& shards, StoreState& state, Store& store);

  StoreState& state() const { return state_; }
  Store& store() const { return store_; }
  ClaimKeeper& claim() { return claim_; }
  const ClaimKeeper& claim() const { return claim_; }
  Flusher& flusher() { return flusher_; }
  Writer& writer() { return writer_; }

  // Stores every write, however long the store is down, and then releases the claim if asked to.
  // No new write may be accepted meanwhile. FAILED_PRECONDITION if records are rejected, which
  // keeps the claim held, or if the claim is lost. Never ends if the cache is closed first.
  void Drain(WritebackReason reason, bool release, Callback<absl::Status> done);

  // Whether a drain for a shutdown has found nothing left to store. No claim may be taken then.
  bool retired() const { return retired_; }

  // While start-up has yet to put them into the cache, the journal's writes still count as dirty.
  void set_unreplayed(uint64_t writes) { unreplayed_ = writes; }
  // Thread-safe.
  StoreStats CollectStats(Duration uptime) const;

 private:
  Context& context_;
  const ShardSet& shards_;
  StoreState& state_;
  Store& store_;
  ClaimKeeper claim_;
  Flusher flusher_;
  Loader loader_;
  Writer writer_;
  std::atomic<uint64_t> unreplayed_ = 0;
  bool retired_ = false;

  // The claim's requests are priced when they are first reported, so that costs never fall.
  mutable Mutex mutex_;
  mutable Store::Requests priced_ ABSL_GUARDED_BY(mutex_);
  mutable double claim_read_cost_ ABSL_GUARDED_BY(mutex_) = 0;
  mutable double claim_write_cost_ ABSL_GUARDED_BY(mutex_) = 0;
};

using StoreLinks = std::deque<StoreLink>;  // By StoreId.

}  // namespace weir
