#pragma once

#include <atomic>
#include <memory>
#include <string>
#include <vector>

#include "server/store/store.h"

namespace weir {

// Tells a blocking call when to give up. Thread-safe.
class CallLimit {
 public:
  explicit CallLimit(Time deadline) : deadline_(deadline) {}

  Time deadline() const { return deadline_; }
  // The deadline has passed, or nobody waits for the answer any more.
  bool Reached() const { return abandoned_ || SteadyNow() >= deadline_; }
  void Abandon() { abandoned_ = true; }

 private:
  const Time deadline_;
  std::atomic<bool> abandoned_ = false;
};

// The calls of Store, with the same contracts, but blocking. Used by one thread at a time. It
// connects, and reconnects, within whichever call finds the need.
class Connection {
 public:
  virtual ~Connection() = default;

  // Called on one connection of a driver, for all of them.
  virtual absl::Status Open(Store::Access access, const CallLimit& limit) = 0;
  virtual Store::Loaded Load(const std::vector<std::string>& keys, size_t max_bytes,
                             const CallLimit& limit) = 0;
  virtual Store::LoadedBlock LoadBlock(const Block& block, size_t max_items, size_t max_bytes,
                                       const CallLimit& limit) = 0;
  virtual Store::Written Write(const std::vector<Item>& items, const Fence& fence,
                               const CallLimit& limit) = 0;
  virtual Store::FoundClaim ReadClaim(ClaimId id, const CallLimit& limit) = 0;
  virtual absl::Status SwapClaim(ClaimId id, uint64_t expected_epoch, const Claim& claim,
                                 const CallLimit& limit) = 0;
};

// A kind of store whose client library blocks. Thread-safe, and none of its own methods blocks.
class Driver {
 public:
  virtual ~Driver() = default;

  virtual std::string Location() const = 0;
  virtual Store::Traits GetTraits() const = 0;
  virtual Store::Requests CountRequests() const = 0;
  virtual const Schema& GetSchema() const = 0;
  virtual std::vector<std::string> Caveats() const { return {}; }
  // The driver outlives its connections.
  virtual std::unique_ptr<Connection> NewConnection() = 0;
};

}  // namespace weir
