#include "base/mutex.h"
#include "base/status.h"
#include "base/text.h"
#include "server/stores/grpc/session.h"
#include "server/stores/grpc/settings.h"
#include "server/stores/pooled_store.h"
#include "transport/channel.h"

namespace weir::plug_in {
namespace {

// Start-up waits for a plug-in that is not up yet, but not for one that turns Weir away.
absl::Status ExplainOpening(const absl::Status& error) {
  using enum absl::StatusCode;
  const std::string_view message = MessageOf(error);
  switch (error.code()) {
    case kUnauthenticated:
    case kPermissionDenied:
      return FailedPrecondition("the plug-in refuses Weir; see `token_file` and `tls`: {}",
                                message);
    case kUnimplemented:
      return FailedPrecondition("the `address` does not serve weir.v1.StoreService: {}", message);
    case kInvalidArgument:
    case kFailedPrecondition:
      return FailedPrecondition("{}", message);
    default:
      return Unavailable("{}", message);
  }
}

// Requests for nothing show that the calls are there, and allowed.
absl::StatusOr<Description> Examine(Stub stub, Store::Access access, const CallLimit& limit) {
  WEIR_ASSIGN_OR_RETURN(const Description description, stub.Describe(limit));
  WEIR_RETURN_IF_ERROR(stub.Load({}, 0, limit).status());
  if (description.claims) WEIR_RETURN_IF_ERROR(stub.ReadClaim(kStoreClaim, limit).status());
  if (access != Store::Access::kRead) {
    WEIR_RETURN_IF_ERROR(stub.Write({}, std::nullopt, limit).status());
  }
  return description;
}

// What the connections of one driver share.
class Shared {
 public:
  explicit Shared(GrpcSettings settings) : settings(std::move(settings)) {}

  // Null until the store has been opened, and then always the same.
  const Opened* opened() const {
    const MutexLock lock(mutex_);
    return opened_.get();
  }
  void SetOpened(std::shared_ptr<grpc::Channel> channel, const Description& description) {
    const MutexLock lock(mutex_);
    if (opened_ != nullptr) return;
    opened_ = std::make_unique<Opened>(std::move(channel), description, settings.claim_key);
  }

  const GrpcSettings settings;
  std::atomic<uint64_t> reads = 0;
  std::atomic<uint64_t> writes = 0;

 private:
  mutable Mutex mutex_;
  std::unique_ptr<const Opened> opened_ ABSL_GUARDED_BY(mutex_);
};

class PlugInConnection final : public Connection {
 public:
  explicit PlugInConnection(Shared& shared) : shared_(shared) {}

  absl::Status Open(Store::Access access, const CallLimit& limit) override {
    WEIR_ASSIGN_OR_RETURN(auto channel,
                          OpenChannel(shared_.settings.address, shared_.settings.security));
    const absl::StatusOr<Description> description = Examine(Stub(channel), access, limit);
    if (!description.ok()) return ExplainOpening(description.status());
    shared_.SetOpened(std::move(channel), *description);
    return absl::OkStatus();
  }

  Store::Loaded Load(const std::vector<std::string>& keys, size_t max_bytes,
                     const CallLimit& limit) override {
    return Run(&shared_.reads, [&](Session& call) { return call.Load(keys, max_bytes, limit); });
  }

  Store::LoadedBlock LoadBlock(const Block& block, size_t max_items, size_t max_bytes,
                               const CallLimit& limit) override {
    return Run(&shared_.reads,
               [&](Session& call) { return call.LoadBlock(block, max_items, max_bytes, limit); });
  }

  Store::Written Write(const std::vector<Item>& items, const Fence& fence,
                       const CallLimit& limit) override {
    return Run(&shared_.writes, [&](Session& call) { return call.Write(items, fence, limit); });
  }

  Store::FoundClaim ReadClaim(ClaimId id, const CallLimit& limit) override {
    return Run(nullptr, [&](Session& call) { return call.ReadClaim(id, limit); });
  }

  absl::Status SwapClaim(ClaimId id, uint64_t expected_epoch, const Claim& claim,
                         const CallLimit& limit) override {
    return Run(nullptr,
               [&](Session& call) { return call.SwapClaim(id, expected_epoch, claim, limit); });
  }

 private:
  // Adds the calls that `work` makes to `requests`, unless that is null.
  template <typename Work>
  std::invoke_result_t<Work, Session&> Run(std::atomic<uint64_t>* requests, Work work) {
    const Opened* opened = shared_.opened();
    if (opened == nullptr) return FailedPrecondition("the store is not open");
    Session session(*opened);
    auto outcome = work(session);
    if (requests != nullptr) *requests += session.calls();
    return outcome;
  }

  Shared& shared_;
};

class PlugInDriver final : public Driver {
 public:
  explicit PlugInDriver(const GrpcSettings& settings) : shared_(settings) {}

  std::string Location() const override { return shared_.settings.Location(); }
  Store::Traits GetTraits() const override { return {.concurrent_loads = 8}; }
  Store::Requests CountRequests() const override { return {shared_.reads, shared_.writes}; }
  const Schema& GetSchema() const override {
    const Opened* opened = shared_.opened();
    return opened != nullptr ? *opened : unopened_;
  }
  std::vector<std::string> Caveats() const override {
    const Opened* opened = shared_.opened();
    if (opened == nullptr || opened->description.claims) return {};
    return {fmt::format(
        "The plug-in keeps no claims, so the claim is the value of {} and fencing is best-effort: "
        "two daemons that start at one moment may both serve for seconds, and a write that is "
        "under way at a take-over, or that lands after it timed out, may replace a newer value.",
        Quote(opened->claim_key))};
  }
  std::unique_ptr<Connection> NewConnection() override {
    return std::make_unique<PlugInConnection>(shared_);
  }

 private:
  Shared shared_;
  const Schema unopened_;
};

}  // namespace
}  // namespace weir::plug_in

namespace weir {

std::unique_ptr<Store> GrpcSettings::MakeStore() const {
  return MakePooledStore(std::make_unique<plug_in::PlugInDriver>(*this));
}

}  // namespace weir
