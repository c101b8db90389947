#include "server/drivers/grpc/opening.h"

#include "base/status.h"
#include "base/text.h"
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

// Requests for nothing show that the calls are there, and allowed.
absl::StatusOr<Opening> Examine(const std::shared_ptr<grpc::Channel>& channel,
                                const GrpcSettings& settings, Store::Access access,
                                const CallLimit& limit) {
  Stub stub(channel);
  WEIR_ASSIGN_OR_RETURN(const Description description, stub.Describe(limit));
  Opening opening{std::make_unique<Opened>(channel, description, settings.claim_key)};
  WEIR_RETURN_IF_ERROR(stub.Load({}, 0, limit).status());
  std::string claim;
  if (description.claims) {
    WEIR_ASSIGN_OR_RETURN(claim, stub.ReadClaim(kStoreClaim, limit));
  } else {
    opening.caveats.push_back(BestEffortCaveat(*opening.opened));
  }
  if (access == Store::Access::kRead) return opening;

  WEIR_RETURN_IF_ERROR(description.claims && settings.claimed
                           ? ProveClaimWrites(stub, claim, limit)
                           : stub.Write({}, std::nullopt, limit).status());
  WEIR_ASSIGN_OR_RETURN(const bool proved,
                        ProveItemWrites(stub, *opening.opened, settings.claimed, limit));
  if (!proved) {
    opening.caveats.push_back(
        fmt::format("The key {} cannot be used for a trial, so no write of a key has been tried.",
                    Quote(opening.opened->ProbeKey())));
  }
  return opening;
}

}  // namespace

absl::StatusOr<Opening> OpenPlugIn(const GrpcSettings& settings, Store::Access access,
                                   const CallLimit& limit) {
  WEIR_ASSIGN_OR_RETURN(const auto channel, OpenChannel(settings.address, settings.security));
  absl::StatusOr<Opening> opening = Examine(channel, settings, access, limit);
  if (!opening.ok()) return ExplainOpening(opening.status());
  return opening;
}

}  // namespace weir::plug_in
