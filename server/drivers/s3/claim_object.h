#pragma once

#include "server/drivers/remote/claim_slot.h"
#include "server/drivers/remote/request_counts.h"
#include "server/drivers/s3/bucket.h"

namespace weir::s3 {

// Keeps each claim in an object, which changes only by a conditional PUT.
class ClaimObject final : public ClaimSlot {
 public:
  // The arguments must outlive it.
  ClaimObject(Bucket& bucket, RequestCounts& counts) : bucket_(bucket), counts_(counts) {}

 private:
  absl::StatusOr<Seen> Read(ClaimId id, const CallLimit& limit) override;
  absl::Status Replace(ClaimId id, const Seen& seen, const std::string& bytes,
                       const CallLimit& limit) override;

  Answer SendCounted(const ObjectRequest& request, const CallLimit& limit);

  Bucket& bucket_;
  RequestCounts& counts_;
};

}  // namespace weir::s3
