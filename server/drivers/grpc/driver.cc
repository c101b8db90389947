#include "base/status.h"
#include "base/text.h"
#include "server/drivers/grpc/opened.h"
#include "server/drivers/grpc/settings.h"
#include "server/drivers/pooled_store.h"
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

// Replaces the claim by itself. If a running owner has changed it meanwhile, writes work too.
absl::Status ProveClaimWrites(Stub& stub, const std::string& claim, const CallLimit& limit) {
  const absl::Status status = stub.Write({}, ClaimChange{claim, claim}, limit).status();
  return absl::IsAborted(status) ? absl::OkStatus() : Annotate(status, "cannot write the claim");
}

// Deletes the probe key, which it first sets if the claim is to be the value of such a key. Gives
// false if the plug-in refuses that one key, which says nothing of others.
absl::StatusOr<bool> ProveItemWrites(Stub& stub, const Opened& opened, bool claimed,
                                     const CallLimit& limit) {
  const std::string key = opened.ProbeKey();
  const absl::StatusOr<Item> found = stub.LoadOne(key, limit);
  if (!found.ok())
    return MayBeOneKeys(found.status()) ? absl::StatusOr<bool>(false) : found.status();
  // Where the plug-in keeps the claims, a client may own that key.
  if (opened.description.claims && found->found()) return false;
  absl::Status written;
  if (claimed && !opened.description.claims) {
    written = stub.WriteOne(Item(key, "{}"), limit);
    if (absl::IsInvalidArgument(written) && opened.claim_key == GrpcSettings::kDefaultClaimKey) {
      return Annotate(written, "the claim cannot be kept; see `claim_key` and `claim: assume`");
    }
  }
  if (written.ok()) written = stub.WriteOne(Item(key, std::nullopt), limit);
  if (written.ok() || absl::IsInvalidArgument(written) || absl::IsUnimplemented(written)) {
    return written.ok();
  }
  return Annotate(written, "cannot write " + Quote(key));
}

std::string BestEffortCaveat(const Opened& opened) {
  return fmt::format(
      "The plug-in keeps no claims, so the claim is the value of {} and fencing is best-effort: "
      "two daemons that start at one moment may both serve for seconds, and a write that is "
      "under way at a take-over, or that lands after it timed out, may replace a newer value.",
      Quote(opened.claim_key));
}

class PlugInDriver final : public Driver {
 public:
  explicit PlugInDriver(const GrpcSettings& settings)
      : Driver(settings.Location(), {.concurrent_loads = 8}), settings_(settings) {}

  // Leaves the plug-in's keys and claims as it found them.
  absl::StatusOr<Findings> Open(Store::Access access, const CallLimit& limit) override {
    WEIR_ASSIGN_OR_RETURN(const auto channel, OpenChannel(settings_.address, settings_.security));
    absl::StatusOr<Findings> found = Examine(channel, access, limit);
    if (!found.ok()) return ExplainOpening(found.status());
    return found;
  }

 private:
  // Requests for nothing show that the calls are there, and allowed.
  absl::StatusOr<Findings> Examine(const std::shared_ptr<grpc::Channel>& channel,
                                   Store::Access access, const CallLimit& limit) {
    Stub stub(channel);
    WEIR_ASSIGN_OR_RETURN(const Description description, stub.Describe(limit));
    const auto opened = std::make_shared<const Opened>(channel, description, settings_.claim_key);
    Findings found{.schema = opened, .connect = ConnectionsTo(opened, requests)};
    WEIR_RETURN_IF_ERROR(stub.Load({}, 0, limit).status());
    std::string claim;
    if (description.claims) {
      WEIR_ASSIGN_OR_RETURN(claim, stub.ReadClaim(kStoreClaim, limit));
    } else {
      found.caveats.push_back(BestEffortCaveat(*opened));
    }
    if (access == Store::Access::kRead) return found;

    WEIR_RETURN_IF_ERROR(description.claims && settings_.claimed
                             ? ProveClaimWrites(stub, claim, limit)
                             : stub.Write({}, std::nullopt, limit).status());
    WEIR_ASSIGN_OR_RETURN(const bool proved,
                          ProveItemWrites(stub, *opened, settings_.claimed, limit));
    if (!proved) {
      found.caveats.push_back(
          fmt::format("The key {} cannot be used for a trial, so no write of a key has been tried.",
                      Quote(opened->ProbeKey())));
    }
    return found;
  }

  const GrpcSettings settings_;
};

}  // namespace
}  // namespace weir::plug_in

namespace weir {

std::unique_ptr<Store> GrpcSettings::MakeStore() const {
  return MakePooledStore(std::make_unique<plug_in::PlugInDriver>(*this));
}

}  // namespace weir
