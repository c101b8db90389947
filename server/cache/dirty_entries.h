#pragma once

#include <map>
#include <string>

#include "absl/functional/function_ref.h"
#include "server/cache/tiers/block_layer.h"
#include "server/cache/shard/entries.h"

namespace weir {

// A write that is in the journal.
struct DurableWrite {
  Item item;
  uint64_t sequence = 0;
  uint64_t segment = 0;
  Time since;
};

// One value of a dirty entry, on its way to the store or to the end of the journal.
struct DirtyValue {
  Item item;
  uint64_t sequence = 0;
  Time since;
  Handle entry = 0;
};

// The life of one shard's dirty entries: from a durable write, through write-back, until they are
// clean or rejected. It keeps the journal told of which records are still needed. Not thread-safe.
class DirtyEntries {
 public:
  // Is given each value that is taken, and says whether it wants another.
  using Taker = absl::FunctionRef<bool(DirtyValue, WritebackReason)>;
  enum class Progress : uint8_t { kStored, kWaiting, kFailed, kRejected };

  DirtyEntries(Context& context, Residents& residents, BlockLayer& blocks, FlashCopies& flash);

  // Makes the write its key's value. Writes come in the order of the journal. True if it replaces
  // one that the store will now never see.
  bool Apply(const Key& key, DurableWrite write);
  // Restores a rejected record from its file. The key must have no entry.
  void RestoreRejected(const Key& key, DurableWrite write, std::string reason);

  // Each value taken is in flight until it is given to one of the three methods after these.
  void TakeQueued(StoreId store, Taker take);
  void TakeOldest(StoreId store, Time dirty_by, WritebackReason reason, Taker take);

  DirtyValue TakeFailed(Handle entry);
  void Stored(const DirtyValue& value);
  // The entry is due for nothing more until TakeFailed() is called for it.
  void Failed(const DirtyValue& value);
  // False if a newer write has made that moot. If true, the value is to be filed with the journal.
  bool Rejected(const DirtyValue& value, std::string reason);

  // Stops counting on the memory of the store's evicted entries, since it is failing.
  void HoldLeaving(StoreId store);
  // Whether the key's writes up to `time` are stored. If not, has it written back soon.
  Progress Hasten(const Key& key, Time time);
  // kNoDeadline if the store has none but rejected ones.
  Time OldestSince(StoreId store) const;

  uint64_t OldestSegment() const;
  // Visits the values in the oldest segments, up to `segment`, until `visit` gives false.
  void ForEachIn(uint64_t segment, absl::FunctionRef<bool(const Key&, DirtyValue)> visit) const;
  // The value has been copied to `segment`; or if that is 0, to a file of its own.
  void Moved(const DirtyValue& value, uint64_t segment);

  void ForEachRejected(
      absl::FunctionRef<void(const Entry&, const std::string& reason)> visit) const;
  // Null if the key is not rejected.
  const std::string* RejectionOf(const Key& key) const;
  // Both are false if the key is not rejected.
  bool Retry(const Key& key);
  bool Drop(const Key& key);
  void RetryAllRejected();

  absl::Status Audit() const;

 private:
  Entry& EntryOf(Handle handle) { return residents_.table()[handle]; }
  bool Record(Handle handle, DurableWrite write);
  DirtyValue ValueOf(Handle handle) const;
  bool Take(Handle handle, WritebackReason reason, Taker take);
  void Land(Handle handle);
  bool LandSuperseded(const DirtyValue& value);
  void Reject(Handle handle, std::string reason);
  void Finish(Handle handle, bool stored);
  void ForgetFile(Dirty& dirty);

  Context& context_;
  Residents& residents_;
  BlockLayer& blocks_;
  FlashCopies& flash_;
  DirtySet set_;
  std::map<Handle, std::string> rejections_;  // The store's reasons.
};

}  // namespace weir
