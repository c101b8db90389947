#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string>

#include "server/drivers/driver.h"

namespace grpc {
class Channel;
}

namespace weir::plug_in {

struct Description {
  bool claims = false;
  bool partition_claims = false;
  bool blocks = false;
  bool expiry = false;
  bool scan = false;
  size_t max_request_bytes = size_t{4} << 20;
};

struct ClaimChange {
  std::string expected;
  std::string replacement;
  ClaimId id = kStoreClaim;
};

// Says whether the error of a call may be the fault of one key in it. The others are an outage's.
bool MayBeOneKeys(const absl::Status& error);

// A Stub makes the calls of weir.v1.StoreService, blocking and in plain types. An error has the
// code that the plug-in gave, and an answer that breaks the protocol gives INTERNAL. One thread at
// a time uses it.
class Stub {
 public:
  explicit Stub(std::shared_ptr<grpc::Channel> channel) : channel_(std::move(channel)) {}

  absl::StatusOr<Description> Describe(const CallLimit& limit);
  Store::Loaded Load(std::span<const std::string> keys, size_t max_bytes, const CallLimit& limit);
  // The key's own error and the call's are not told apart.
  absl::StatusOr<Item> LoadOne(const std::string& key, const CallLimit& limit);
  // Gives all that the plug-in sent.
  Store::LoadedBlock LoadBlock(const Block& block, size_t max_items, size_t max_bytes,
                               const CallLimit& limit);
  // Gives every key that the plug-in sent, but no value once they have come to `max_bytes`.
  absl::StatusOr<Store::ListPage> Scan(const Store::ListQuery& query, const CallLimit& limit);
  Store::Written Write(std::span<const Item> items, const std::optional<ClaimChange>& claim,
                       const CallLimit& limit);
  // The item's own error and the call's are not told apart.
  absl::Status WriteOne(const Item& item, const CallLimit& limit);
  absl::StatusOr<std::string> ReadClaim(ClaimId id, const CallLimit& limit);

  uint64_t calls() const { return calls_; }

 private:
  template <typename Response, typename Request>
  absl::StatusOr<Response> Call(std::string_view method, const Request& request,
                                const CallLimit& limit);

  const std::shared_ptr<grpc::Channel> channel_;
  uint64_t calls_ = 0;
};

}  // namespace weir::plug_in
