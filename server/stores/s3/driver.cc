#include <algorithm>

#include "absl/cleanup/cleanup.h"
#include "base/status.h"
#include "base/text.h"
#include "server/stores/pooled_store.h"
#include "server/stores/remote/claim_slot.h"
#include "server/stores/s3/bucket.h"
#include "server/stores/s3/names.h"

namespace weir::s3 {
namespace {

using Verdict = Answer::Verdict;

constexpr size_t kMaxQuotedName = 100;
constexpr std::string_view kProbeBody = "probe";

// What the connections of one driver share.
struct Shared {
  explicit Shared(const S3Settings& given)
      : settings(given), credentials(ChooseSource(given.credentials, given.region)) {}

  const S3Settings settings;
  Credentials credentials;
  const NameSchema s3_names{settings.prefix, /*minio=*/false};
  const NameSchema minio_names{settings.prefix, /*minio=*/true};
  std::atomic<const Schema*> schema = &s3_names;
  std::atomic<uint64_t> reads = 0;
  std::atomic<uint64_t> writes = 0;
};

// Only S3's own word counts: a 403, or a 404 of a proxy or for the bucket, says nothing of the key.
bool IsAbsent(const Answer& answer) {
  return answer.verdict == Verdict::kNoObject || answer.verdict == Verdict::kBadName;
}

absl::Status ReadError(const Answer& answer, std::string_view name) {
  if (absl::IsOutOfRange(answer.error)) {
    return FailedPrecondition("the object {} is larger than limits.max_value", Quote(name));
  }
  if (answer.verdict != Verdict::kDenied) return answer.error;
  return Annotate(answer.error,
                  fmt::format("reading {} needs s3:GetObject, and s3:ListBucket to learn that it "
                              "is missing",
                              Quote(name, kMaxQuotedName)));
}

absl::Status WriteError(const Answer& answer, const ObjectRequest& request) {
  if (answer.verdict != Verdict::kDenied) return answer.error;
  return Annotate(answer.error,
                  fmt::format("writing {} needs s3:{}Object", Quote(request.name, kMaxQuotedName),
                              request.body.found() ? "Put" : "Delete"));
}

class ClaimObject final : public ClaimSlot {
 public:
  ClaimObject(Bucket& bucket, std::string prefix) : bucket_(bucket), prefix_(std::move(prefix)) {}

 private:
  absl::StatusOr<Seen> Read(ClaimId id, const CallLimit& limit) override {
    const std::string name = ClaimName(prefix_, id);
    Answer answer = bucket_.Send({"GET", name}, limit);
    if (answer.verdict == Verdict::kNoObject) return std::nullopt;
    if (answer.verdict != Verdict::kDone) return ReadError(answer, name);
    if (answer.etag.empty()) return FailedPrecondition("the server gave the claim no ETag");
    return Text{std::move(answer.body), std::move(answer.etag)};
  }

  absl::Status Replace(ClaimId id, const Seen& seen, const std::string& bytes,
                       const CallLimit& limit) override {
    const ObjectRequest put{"PUT",
                            ClaimName(prefix_, id),
                            Item("", bytes),
                            {seen ? "if-match: " + seen->version : "if-none-match: *"}};
    const Answer answer = bucket_.Send(put, limit);
    if (answer.verdict == Verdict::kConflict || answer.verdict == Verdict::kNoObject) {
      return absl::AbortedError("the claim has changed");
    }
    return WriteError(answer, put);
  }

  Bucket& bucket_;
  const std::string prefix_;
};

class S3Connection final : public Connection {
 public:
  explicit S3Connection(Shared& shared) : shared_(shared) {}

  absl::Status Open(Store::Access access, const CallLimit& limit) override {
    const std::string probe = ProbeName(prefix_);
    const Answer found = bucket_.Send({"GET", probe}, limit);
    if (found.verdict != Verdict::kNoObject) {
      WEIR_RETURN_IF_ERROR(ReadError(found, probe));
      if (found.body != kProbeBody) {
        return FailedPrecondition("the `endpoint` does not answer as S3 does: it finds any name");
      }
    }
    const Answer odd = bucket_.Send({"GET", probe + "//x"}, limit);
    if (absl::IsUnavailable(odd.error)) return odd.error;
    if (odd.code.starts_with("XMinio")) shared_.schema = &shared_.minio_names;
    if (access == Store::Access::kRead) return absl::OkStatus();
    return CheckWritable(shared_.settings.claimed, limit);
  }

  // It stops early at a key that fails, which then fails the next load.
  Store::Loaded Load(const std::vector<std::string>& keys, size_t max_bytes,
                     const CallLimit& limit) override {
    const absl::Cleanup count = [this, before = bucket_.sent()] {
      shared_.reads += bucket_.sent() - before;
    };
    Store::LoadedKeys items;
    for (size_t bytes = 0; items.size() < keys.size() && (items.empty() || bytes < max_bytes);) {
      absl::StatusOr<Item> item = LoadOne(keys[items.size()], limit);
      if (!item.ok()) return items.empty() ? Store::Loaded(item.status()) : items;
      bytes += items.emplace_back(std::move(item))->value().size();
    }
    return items;
  }

  Store::LoadedBlock LoadBlock(const Block&, size_t, size_t, const CallLimit&) override {
    return shared_.settings.CheckBlocks();
  }

  Store::Written Write(const std::vector<Item>& items, const Fence& fence,
                       const CallLimit& limit) override {
    const absl::Cleanup count = [this, before = bucket_.sent()] {
      shared_.writes += bucket_.sent() - before;
    };
    WEIR_RETURN_IF_ERROR(bucket_.AwaitOverdue(limit));
    return claim_.WriteBetweenChecks(
        fence, [&] { return WriteObjects(items, limit); }, limit);
  }

  Store::FoundClaim ReadClaim(ClaimId id, const CallLimit& limit) override {
    return claim_.ReadClaim(id, limit);
  }

  absl::Status SwapClaim(ClaimId id, uint64_t expected_epoch, const Claim& claim,
                         const CallLimit& limit) override {
    WEIR_RETURN_IF_ERROR(bucket_.AwaitOverdue(limit));
    return claim_.SwapClaim(id, expected_epoch, claim, limit);
  }

 private:
  absl::StatusOr<Item> LoadOne(const std::string& key, const CallLimit& limit) {
    const std::string name = ObjectName(prefix_, key);
    const Answer answer = bucket_.Send({"GET", name}, limit);
    if (answer.verdict == Verdict::kDone) return Item(key, answer.body);
    if (IsAbsent(answer)) return Item(key, std::nullopt);
    return ReadError(answer, name);
  }

  // S3 looks at permissions before it looks at the body, so a garbled one shows them and writes
  // nothing. The claim is tried only on a server that has just refused such a body.
  absl::Status CheckWritable(bool claim_too, const CallLimit& limit) {
    ObjectRequest put{
        .method = "PUT", .name = ProbeName(prefix_), .body = Item("", kProbeBody), .garbled = true};
    Answer answer = bucket_.Send(put, limit);
    if (answer.verdict == Verdict::kDone) return bucket_.Send({"DELETE", put.name}, limit).error;
    if (answer.verdict == Verdict::kBadDigest && claim_too) {
      put.name = ClaimName(prefix_);
      answer = bucket_.Send(put, limit);
    }
    return answer.verdict == Verdict::kBadDigest ? absl::OkStatus() : WriteError(answer, put);
  }

  // Deletes go one by one, like the rest: S3 does not charge for them.
  Store::Written WriteObjects(const std::vector<Item>& items, const CallLimit& limit) {
    std::vector<ObjectRequest> requests;
    for (const Item& item : items) {
      requests.push_back({.method = item.found() ? "PUT" : "DELETE",
                          .name = ObjectName(prefix_, item.key()),
                          .body = item,
                          .ordered = true});
    }
    std::vector<Answer> answers = bucket_.SendAll(requests, limit);
    const bool denials_are_final = ConfirmDenials(requests, answers, limit);
    std::vector<absl::Status> outcomes;
    for (size_t i = 0; i < items.size(); ++i) {
      outcomes.push_back(OutcomeOf(requests[i], answers[i], denials_are_final));
    }
    if (!items.empty() && std::ranges::all_of(outcomes, absl::IsUnavailable)) return outcomes[0];
    return outcomes;
  }

  // A denial is the record's own only if the prefix as a whole allows the same, and it is then
  // denied again: a permission may just have come back.
  bool ConfirmDenials(const std::vector<ObjectRequest>& requests, std::vector<Answer>& answers,
                      const CallLimit& limit) {
    std::vector<ObjectRequest> denied;
    for (size_t i = 0; i < requests.size(); ++i) {
      if (answers[i].verdict == Verdict::kDenied) denied.push_back(requests[i]);
    }
    if (denied.empty() || !CheckWritable(/*claim_too=*/false, limit).ok()) return false;
    if (std::ranges::count(denied, "DELETE", &ObjectRequest::method) > 0) {
      const Answer probe = bucket_.Send({"DELETE", ProbeName(prefix_)}, limit);
      if (probe.verdict != Verdict::kDone && !IsAbsent(probe)) return false;
    }
    std::vector<Answer> repeats = bucket_.SendAll(denied, limit);
    auto repeat = repeats.begin();
    for (Answer& answer : answers) {
      if (answer.verdict == Verdict::kDenied) answer = std::move(*repeat++);
    }
    return true;
  }

  static absl::Status OutcomeOf(const ObjectRequest& request, const Answer& answer,
                                bool denials_are_final) {
    const Verdict verdict = answer.verdict;
    if (verdict == Verdict::kDone || (!request.body.found() && IsAbsent(answer))) {
      return absl::OkStatus();
    }
    const bool refused = verdict == Verdict::kBadName || verdict == Verdict::kRefused ||
                         (verdict == Verdict::kDenied && denials_are_final);
    return {refused ? absl::StatusCode::kInvalidArgument : absl::StatusCode::kUnavailable,
            WriteError(answer, request).message()};
  }

  Shared& shared_;
  const std::string& prefix_ = shared_.settings.prefix;
  Bucket bucket_{shared_.settings, shared_.credentials};
  ClaimObject claim_{bucket_, prefix_};
};

class S3Driver final : public Driver {
 public:
  explicit S3Driver(const S3Settings& settings) : shared_(settings) {}

  std::string Location() const override { return shared_.settings.Location(); }
  // S3 has no multi-get, and a key that is slow or fails should hold up no other.
  Store::Traits GetTraits() const override {
    return {.keys_per_load = 1, .concurrent_loads = shared_.settings.connections};
  }
  Store::Requests CountRequests() const override { return {shared_.reads, shared_.writes}; }
  const Schema& GetSchema() const override { return *shared_.schema; }
  std::vector<std::string> Caveats() const override {
    return {
        "S3 cannot check the claim with each write, so fencing is best-effort: a write that "
        "is under way at a take-over, or that lands long after it timed out, may replace a "
        "newer value."};
  }
  std::unique_ptr<Connection> NewConnection() override {
    return std::make_unique<S3Connection>(shared_);
  }

 private:
  Shared shared_;
};

}  // namespace
}  // namespace weir::s3

namespace weir {

std::string S3Settings::Location() const {
  return fmt::format("s3:{}{}/{}", endpoint.Text(), bucket, prefix);
}

absl::Status S3Settings::CheckBlocks() const {
  return s3::NameSchema(prefix, /*minio=*/false).CheckBlocks(BlockRule::By::kPrefix);
}

std::unique_ptr<Store> S3Settings::MakeStore() const {
  return MakePooledStore(std::make_unique<s3::S3Driver>(*this));
}

}  // namespace weir
