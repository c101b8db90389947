#include "server/drivers/s3/object_writes.h"

#include <algorithm>

#include "base/status.h"
#include "server/drivers/s3/names.h"
#include "server/drivers/s3/probes.h"

namespace weir::s3 {
namespace {

using Verdict = Answer::Verdict;

// Checks that the prefix as a whole allows each kind of request that is among `failed`.
absl::Status ProbeLike(Bucket& bucket, const std::vector<ObjectRequest>& failed,
                       const CallLimit& limit) {
  const auto has = [&](std::string_view method) {
    return std::ranges::count(failed, method, &ObjectRequest::method) > 0;
  };
  if (has("PUT")) WEIR_RETURN_IF_ERROR(ProbePut(bucket, limit));
  return has("DELETE") ? ProbeDelete(bucket, limit) : absl::OkStatus();
}

// A denial is the record's own only if the prefix as a whole allows the same, and it is then denied
// again: a permission may just have come back.
bool ConfirmDenials(Bucket& bucket, const std::vector<ObjectRequest>& requests,
                    std::vector<Answer>& answers, const CallLimit& limit, Time cutoff) {
  std::vector<ObjectRequest> denied;
  for (size_t i = 0; i < requests.size(); ++i) {
    if (answers[i].verdict == Verdict::kDenied) denied.push_back(requests[i]);
  }
  if (denied.empty() || SteadyNow() >= cutoff || !ProbeLike(bucket, denied, limit).ok()) {
    return false;
  }
  std::vector<Answer> repeats = bucket.SendAll(denied, limit, cutoff);
  auto repeat = repeats.begin();
  for (Answer& answer : answers) {
    if (answer.verdict != Verdict::kDenied) continue;
    repeat->maybe_applied = repeat->maybe_applied || answer.maybe_applied;
    answer = std::move(*repeat++);
  }
  return true;
}

absl::Status OutcomeOf(const ObjectRequest& request, const Answer& answer, bool denials_are_final) {
  using enum absl::StatusCode;
  const Verdict verdict = answer.verdict;
  if (verdict == Verdict::kDone || (!request.body.found() && answer.absent())) {
    return absl::OkStatus();
  }
  const bool refused = verdict == Verdict::kBadName || verdict == Verdict::kRefused ||
                       (verdict == Verdict::kDenied && denials_are_final);
  const absl::StatusCode passing = answer.maybe_applied ? kUnavailable : kAborted;
  return {refused ? kInvalidArgument : passing, ErrorOf(request, answer).message()};
}

// Says whether the store is to blame for a batch of which no item was stored or refused. One object
// can be throttled by itself.
bool IsStoresFault(Bucket& bucket, const std::vector<ObjectRequest>& requests,
                   const std::vector<Answer>& answers, const CallLimit& limit) {
  const auto all_are = [&](Verdict verdict) {
    return std::ranges::all_of(answers, [&](const Answer& one) { return one.verdict == verdict; });
  };
  return all_are(Verdict::kWrongSetup) || (answers.size() > 1 && all_are(Verdict::kThrottled)) ||
         !ProbeLike(bucket, requests, limit).ok();
}

}  // namespace

// Deletes go one by one, like the rest: S3 does not charge for them.
Store::Written WriteObjects(Bucket& bucket, const std::vector<Item>& items, const CallLimit& limit,
                            Time cutoff) {
  std::vector<ObjectRequest> requests;
  for (const Item& item : items) {
    requests.push_back({.method = item.found() ? "PUT" : "DELETE",
                        .name = ObjectName(bucket.settings().prefix, item.key()),
                        .body = item,
                        .ordered = true});
  }
  std::vector<Answer> answers = bucket.SendAll(requests, limit, cutoff);
  const bool denials_are_final = ConfirmDenials(bucket, requests, answers, limit, cutoff);
  std::vector<absl::Status> outcomes;
  bool progress = items.empty();
  for (size_t i = 0; i < items.size(); ++i) {
    outcomes.push_back(OutcomeOf(requests[i], answers[i], denials_are_final));
    progress = progress || outcomes[i].ok() || absl::IsInvalidArgument(outcomes[i]);
  }
  if (progress || !IsStoresFault(bucket, requests, answers, limit)) return outcomes;
  return AsUnavailable(outcomes.front());
}

}  // namespace weir::s3
