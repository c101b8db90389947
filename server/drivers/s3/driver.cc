#include <algorithm>

#include "base/status.h"
#include "server/drivers/pooled_store.h"
#include "server/drivers/remote/connection.h"
#include "server/drivers/s3/listing.h"
#include "server/drivers/s3/names.h"
#include "server/drivers/s3/probes.h"

namespace weir::s3 {
namespace {

using Verdict = Answer::Verdict;

constexpr const char* kFencingCaveat =
    "S3 cannot check the claim with each write, so fencing is best-effort: a write that is under "
    "way at a take-over, or that lands long after it timed out, may replace a newer value.";

// Checks that the prefix as a whole allows each kind of request that is among `failed`.
absl::Status ProbeLike(Bucket& bucket, const std::vector<ObjectRequest>& failed,
                       const CallLimit& limit) {
  for (const std::string method : {"PUT", "DELETE"}) {
    if (std::ranges::count(failed, method, &ObjectRequest::method) == 0) continue;
    WEIR_RETURN_IF_ERROR(Probe(bucket, method, limit));
  }
  return absl::OkStatus();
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

// Makes a Store::Write() without its fence. It stops sending items, and waiting for them, at
// `cutoff`. Deletes go one by one, like the rest: S3 does not charge for them.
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

// Keeps each claim in an object, which changes only by a conditional PUT.
class S3Connection final : public RemoteConnection {
 public:
  S3Connection(Bucket bucket, const NameSchema& schema, std::atomic<Time>& last_read,
               RequestCounts& requests)
      : bucket_(std::move(bucket)), schema_(schema), last_read_(last_read), requests_(requests) {}

  // It stops early if the store fails, which then fails the next load.
  Store::Loaded Load(const std::vector<std::string>& keys, size_t max_bytes,
                     const CallLimit& limit) override {
    const auto count = CountIn(requests_.reads);
    Store::LoadedKeys items;
    for (size_t bytes = 0; items.size() < keys.size() && (items.empty() || bytes < max_bytes);) {
      const Time started = SteadyNow();
      const std::string& key = keys[items.size()];
      const ObjectRequest get{.method = "GET", .name = ObjectName(prefix_, key), .ordered = true};
      const Answer answer = bucket_.Send(get, limit);
      if (answer.verdict == Verdict::kDone || answer.absent()) {
        last_read_ = SteadyNow();
        items.emplace_back(answer.absent() ? Item(key, std::nullopt)
                                           : Item(key, answer.body, answer.expiry));
        bytes += answer.body.size();
      } else if (IsObjectsOwn(answer, started, limit)) {
        const bool lasting =
            answer.verdict == Verdict::kUnreadable || answer.verdict == Verdict::kDenied;
        items.emplace_back(lasting ? ErrorOf(get, answer) : AsUnavailable(answer.error));
      } else {
        return items.empty() ? Store::Loaded(ErrorOf(get, answer)) : items;
      }
    }
    return items;
  }

  Store::LoadedBlock LoadBlock(const Block&, size_t, size_t, const CallLimit&) override {
    return bucket_.settings().CheckBlocks();
  }

  absl::StatusOr<Store::ListPage> List(const Store::ListQuery& query,
                                       const CallLimit& limit) override {
    const auto count = CountIn(requests_.reads);
    return ListObjects(bucket_, schema_, query, limit);
  }

  Store::Written Write(const std::vector<Item>& items, const Fence& fence,
                       const CallLimit& limit) override {
    const auto count = CountIn(requests_.writes);
    return WriteBetweenChecks(
        fence, [&](Time cutoff) { return WriteObjects(bucket_, items, limit, cutoff); }, limit);
  }

  Store::FoundClaim ReadClaim(ClaimId id, const CallLimit& limit) override {
    Store::FoundClaim found = RemoteConnection::ReadClaim(id, limit);
    if (found.ok()) last_read_ = SteadyNow();
    return found;
  }

  // The next owner would not know of this one's late writes.
  absl::Status SwapClaim(ClaimId id, uint64_t expected_epoch, const Claim& claim,
                         const CallLimit& limit) override {
    if (claim.released) WEIR_RETURN_IF_ERROR(bucket_.AwaitLateWrites(limit));
    return RemoteConnection::SwapClaim(id, expected_epoch, claim, limit);
  }

 private:
  uint64_t sent() const override { return bucket_.sent(); }

  absl::StatusOr<Seen> ReadText(ClaimId id, const CallLimit& limit) override {
    const auto count = CountIn(requests_.claim_reads);
    const ObjectRequest get{"GET", ClaimName(prefix_, id)};
    Answer answer = bucket_.Send(get, limit);
    if (answer.verdict == Verdict::kNoObject) return std::nullopt;
    WEIR_RETURN_IF_ERROR(ErrorOf(get, answer));
    if (answer.etag.empty()) return FailedPrecondition("the server gave the claim no ETag");
    return Text{std::move(answer.body), std::move(answer.etag)};
  }

  // Every batch writes this one object, so a server's limit for one object is met here first.
  // Giving up would cost the batch, and then one more write of the claim.
  absl::Status ReplaceText(ClaimId id, const Seen& seen, const std::string& bytes,
                           const CallLimit& limit) override {
    const auto count = CountIn(requests_.claim_writes);
    const ObjectRequest put{.method = "PUT",
                            .name = ClaimName(prefix_, id),
                            .body = Item("", bytes),
                            .headers = {seen ? bucket_.IfMatch(seen->version) : "if-none-match: *"},
                            .insistent = true};
    const Answer answer = bucket_.Send(put, limit);
    if (answer.verdict == Verdict::kConflict || answer.verdict == Verdict::kNoObject) {
      return absl::AbortedError("the claim has changed");
    }
    return ErrorOf(put, answer);
  }

  // Says whether other objects can be read, though this one could not. If there is no time left to
  // try one, the reads of other connections tell.
  bool IsObjectsOwn(const Answer& failure, Time started, const CallLimit& limit) {
    if (failure.verdict == Verdict::kUnreadable || failure.verdict == Verdict::kHeld) return true;
    if (limit.Reached()) return last_read_.load() > started + (SteadyNow() - started) / 2;
    return Probe(bucket_, "GET", limit).ok();
  }

  Bucket bucket_;
  const NameSchema& schema_;
  const std::string& prefix_ = bucket_.settings().prefix;
  std::atomic<Time>& last_read_;
  RequestCounts& requests_;
};

class S3Driver final : public Driver {
 public:
  // S3 has no multi-get, and a key that is slow or fails should hold up no other.
  explicit S3Driver(const S3Settings& settings)
      : Driver(settings.Location(), {.keys_per_load = 1, .concurrent_loads = settings.connections}),
        settings_(settings) {}

  absl::StatusOr<Findings> Open(Store::Access access, const CallLimit& limit) override {
    Bucket bucket = NewBucket();
    WEIR_ASSIGN_OR_RETURN(const Server server, ExamineServer(bucket, access, limit));
    const auto schema = std::make_shared<const NameSchema>(settings_.prefix, server);
    return Findings{schema, {kFencingCaveat}, [this, schema] {
                      return std::make_unique<S3Connection>(NewBucket(), *schema, last_read_,
                                                            requests);
                    }};
  }

 private:
  Bucket NewBucket() { return {settings_, credentials_, late_writes_}; }

  const S3Settings settings_;
  Credentials credentials_{ChooseSource(settings_.credentials, settings_.region)};
  LateWrites late_writes_;
  std::atomic<Time> last_read_ = Time();  // The server last answered a read then.
};

}  // namespace
}  // namespace weir::s3

namespace weir {

std::string S3Settings::Location() const {
  return fmt::format("s3:{}{}/{}", endpoint.Text(), bucket, prefix);
}

absl::Status S3Settings::CheckBlocks() const {
  return s3::NameSchema(prefix, s3::Server()).CheckBlocks(BlockRule::By::kPrefix);
}

std::unique_ptr<Store> S3Settings::MakeStore() const {
  return MakePooledStore(std::make_unique<s3::S3Driver>(*this));
}

}  // namespace weir
