#include "base/mutex.h"
#include "base/status.h"
#include "server/drivers/grpc/opening.h"
#include "server/drivers/grpc/session.h"
#include "server/drivers/pooled_store.h"

namespace weir::plug_in {
namespace {

// What the connections of one driver share.
class Shared {
 public:
  explicit Shared(GrpcSettings settings) : settings(std::move(settings)) {}

  // Null until the store has been opened, and then always the same.
  const Opened* opened() const {
    const MutexLock lock(mutex_);
    return opening_.opened.get();
  }
  std::vector<std::string> caveats() const {
    const MutexLock lock(mutex_);
    return opening_.caveats;
  }
  void Adopt(Opening opening) {
    const MutexLock lock(mutex_);
    if (opening_.opened == nullptr) opening_ = std::move(opening);
  }

  const GrpcSettings settings;
  RequestCounts requests;
  LastLoadedKey last_loaded{settings.claim_key};

 private:
  mutable Mutex mutex_;
  Opening opening_ ABSL_GUARDED_BY(mutex_);
};

class PlugInConnection final : public Connection {
 public:
  explicit PlugInConnection(Shared& shared) : shared_(shared) {}

  absl::Status Open(Store::Access access, const CallLimit& limit) override {
    WEIR_ASSIGN_OR_RETURN(Opening opening, OpenPlugIn(shared_.settings, access, limit));
    shared_.Adopt(std::move(opening));
    return absl::OkStatus();
  }

  Store::Loaded Load(const std::vector<std::string>& keys, size_t max_bytes,
                     const CallLimit& limit) override {
    return Run(&shared_.requests.reads,
               [&](Session& call) { return call.Load(keys, max_bytes, limit); });
  }

  Store::LoadedBlock LoadBlock(const Block& block, size_t max_items, size_t max_bytes,
                               const CallLimit& limit) override {
    return Run(&shared_.requests.reads,
               [&](Session& call) { return call.LoadBlock(block, max_items, max_bytes, limit); });
  }

  Store::Written Write(const std::vector<Item>& items, const Fence& fence,
                       const CallLimit& limit) override {
    return Run(&shared_.requests.writes,
               [&](Session& call) { return call.Write(items, fence, limit); });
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
    Session session(*opened, shared_.last_loaded, shared_.requests);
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
  Store::Requests CountRequests() const override { return shared_.requests.Read(); }
  const Schema& GetSchema() const override {
    const Opened* opened = shared_.opened();
    return opened != nullptr ? *opened : unopened_;
  }
  std::vector<std::string> Caveats() const override { return shared_.caveats(); }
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
