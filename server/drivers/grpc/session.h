#pragma once

#include <string>

#include "base/mutex.h"
#include "server/drivers/grpc/opened.h"
#include "server/drivers/remote/claim_slot.h"
#include "server/drivers/remote/request_counts.h"

namespace weir::plug_in {

// The key that was last loaded. If it still loads, a Load that has failed met no outage.
// Thread-safe.
class LastLoadedKey {
 public:
  explicit LastLoadedKey(std::string key) : key_(std::move(key)) {}

  std::string Get() const {
    const MutexLock lock(mutex_);
    return key_;
  }
  void Set(std::string_view key) {
    const MutexLock lock(mutex_);
    key_ = key;
  }

 private:
  mutable Mutex mutex_;
  std::string key_ ABSL_GUARDED_BY(mutex_);
};

// One call of Store, in terms of a plug-in's. Its claim is the plug-in's own, or else the value of
// `claim_key`. Used by one thread at a time.
class Session final : public ClaimSlot {
 public:
  // The arguments must outlive it. It adds its calls for the claim to `counts`.
  Session(const Opened& opened, LastLoadedKey& last_loaded, RequestCounts& counts)
      : opened_(opened), last_loaded_(last_loaded), counts_(counts), stub_(opened.channel) {}

  Store::Loaded Load(std::span<const std::string> keys, size_t max_bytes, const CallLimit& limit);
  Store::LoadedBlock LoadBlock(const Block& block, size_t max_items, size_t max_bytes,
                               const CallLimit& limit);
  Store::Written Write(std::span<const Item> items, const Fence& fence, const CallLimit& limit);

  uint64_t calls() const { return stub_.calls(); }

 private:
  absl::StatusOr<Seen> Read(ClaimId id, const CallLimit& limit) override;
  absl::Status Replace(ClaimId id, const Seen& seen, const std::string& bytes,
                       const CallLimit& limit) override;

  Store::Loaded LoadOnce(std::span<const std::string> keys, size_t max_bytes,
                         const CallLimit& limit);
  bool LoadsOtherKeys(std::span<const std::string> failed, const CallLimit& limit);
  Store::Loaded LoadHalves(std::span<const std::string> keys, const absl::Status& error,
                           size_t max_bytes, const CallLimit& limit);

  Store::Written WriteUntil(Time cutoff, std::span<const Item> items, const Fence& fence,
                            const CallLimit& limit);
  bool MayBeOneItems(const absl::Status& error, const Fence& fence, const CallLimit& limit);
  Store::Written WriteInParts(std::span<const Item> items, const Fence& fence,
                              const CallLimit& limit);
  Store::Written WriteHalves(std::span<const Item> items, const Fence& fence,
                             const CallLimit& limit);
  Store::Written WriteOnce(std::span<const Item> items, const Fence& fence, const CallLimit& limit);

  const Opened& opened_;
  LastLoadedKey& last_loaded_;
  RequestCounts& counts_;
  Stub stub_;

  // These describe the Write that is under way.
  Time cutoff_ = kNoDeadline;  // No further part is begun after this.
  absl::Status unexplained_;   // The first error of a call that may have been one item's.
  int failures_in_a_row_ = 0;
  bool stored_any_ = false;
};

}  // namespace weir::plug_in
