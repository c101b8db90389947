#pragma once

#include "server/cache/compactor.h"
#include "server/cache/startup.h"

namespace weir {

// Moves a cache through its phases; see Cache::Start() and Cache::Shutdown(). Runs on the control
// executor.
class Lifecycle {
 public:
  Lifecycle(Context& context, const ShardSet& shards, StoreLinks& links);

  void Start(Callback<absl::Status> done);
  void Shutdown(Duration timeout, Callback<absl::Status> done,
                Callback<Callback<>> before_refusing);

 private:
  void StoreEverything();
  void RefuseWritesAndDrain();
  void SaveFlash();
  void FinishShutdown(const absl::Status& status);
  absl::Status WhatIsLeft(Duration timeout) const;
  void Close();

  Context& context_;
  const ShardSet& shards_;
  StoreLinks& links_;
  FlashRestart flash_;
  Startup startup_;
  Compactor compactor_;
  Callback<absl::Status> started_;  // Each is null unless it is waiting to be called.
  Callback<absl::Status> stopped_;
};

}  // namespace weir
