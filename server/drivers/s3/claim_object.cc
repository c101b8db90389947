#include "server/drivers/s3/claim_object.h"

#include "base/status.h"
#include "server/drivers/s3/names.h"

namespace weir::s3 {

absl::StatusOr<ClaimSlot::Seen> ClaimObject::Read(ClaimId id, const CallLimit& limit) {
  const ObjectRequest get{"GET", ClaimName(bucket_.settings().prefix, id)};
  Answer answer = SendCounted(get, limit);
  if (answer.verdict == Answer::Verdict::kNoObject) return std::nullopt;
  WEIR_RETURN_IF_ERROR(ErrorOf(get, answer));
  if (answer.etag.empty()) return FailedPrecondition("the server gave the claim no ETag");
  return Text{std::move(answer.body), std::move(answer.etag)};
}

// Every batch writes this one object, so a server's limit for one object is met here first. Giving
// up would cost the batch, and then one more write of the claim.
absl::Status ClaimObject::Replace(ClaimId id, const Seen& seen, const std::string& bytes,
                                  const CallLimit& limit) {
  const ObjectRequest put{.method = "PUT",
                          .name = ClaimName(bucket_.settings().prefix, id),
                          .body = Item("", bytes),
                          .headers = {seen ? bucket_.IfMatch(seen->version) : "if-none-match: *"},
                          .insistent = true};
  const Answer answer = SendCounted(put, limit);
  if (answer.verdict == Answer::Verdict::kConflict ||
      answer.verdict == Answer::Verdict::kNoObject) {
    return absl::AbortedError("the claim has changed");
  }
  return ErrorOf(put, answer);
}

Answer ClaimObject::SendCounted(const ObjectRequest& request, const CallLimit& limit) {
  const uint64_t before = bucket_.sent();
  Answer answer = bucket_.Send(request, limit);
  (request.method == "GET" ? counts_.claim_reads : counts_.claim_writes) += bucket_.sent() - before;
  return answer;
}

}  // namespace weir::s3
