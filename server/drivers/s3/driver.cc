#include "absl/cleanup/cleanup.h"
#include "base/status.h"
#include "server/drivers/pooled_store.h"
#include "server/drivers/s3/claim_object.h"
#include "server/drivers/s3/names.h"
#include "server/drivers/s3/object_writes.h"
#include "server/drivers/s3/probes.h"

namespace weir::s3 {
namespace {

using Verdict = Answer::Verdict;

// What the connections of one driver share.
struct Shared {
  explicit Shared(const S3Settings& given)
      : settings(given), credentials(ChooseSource(given.credentials, given.region)) {}

  const S3Settings settings;
  Credentials credentials;
  LateWrites late_writes;
  const NameSchema s3_names{settings.prefix, /*minio=*/false};
  const NameSchema minio_names{settings.prefix, /*minio=*/true};
  std::atomic<const Schema*> schema = &s3_names;
  std::atomic<Time> last_read = Time();  // The server last answered a read then.
  RequestCounts requests;
};

class S3Connection final : public Connection {
 public:
  explicit S3Connection(Shared& shared) : shared_(shared) {}

  absl::Status Open(Store::Access access, const CallLimit& limit) override {
    WEIR_ASSIGN_OR_RETURN(const Server server, ExamineServer(bucket_, access, limit));
    if (server == Server::kMinio) shared_.schema = &shared_.minio_names;
    return absl::OkStatus();
  }

  // It stops early if the store fails, which then fails the next load.
  Store::Loaded Load(const std::vector<std::string>& keys, size_t max_bytes,
                     const CallLimit& limit) override {
    const absl::Cleanup count = [this, before = bucket_.sent()] {
      shared_.requests.reads += bucket_.sent() - before;
    };
    Store::LoadedKeys items;
    for (size_t bytes = 0; items.size() < keys.size() && (items.empty() || bytes < max_bytes);) {
      const Time started = SteadyNow();
      const std::string& key = keys[items.size()];
      const ObjectRequest get{.method = "GET", .name = ObjectName(prefix_, key), .ordered = true};
      const Answer answer = bucket_.Send(get, limit);
      if (answer.verdict == Verdict::kDone || answer.absent()) {
        shared_.last_read = SteadyNow();
        items.emplace_back(answer.absent() ? Item(key, std::nullopt) : Item(key, answer.body));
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
    return shared_.settings.CheckBlocks();
  }

  Store::Written Write(const std::vector<Item>& items, const Fence& fence,
                       const CallLimit& limit) override {
    const absl::Cleanup count = [this, before = bucket_.sent()] {
      shared_.requests.writes += bucket_.sent() - before;
    };
    return claim_.WriteBetweenChecks(
        fence, [&](Time cutoff) { return WriteObjects(bucket_, items, limit, cutoff); }, limit);
  }

  Store::FoundClaim ReadClaim(ClaimId id, const CallLimit& limit) override {
    Store::FoundClaim found = claim_.ReadClaim(id, limit);
    if (found.ok()) shared_.last_read = SteadyNow();
    return found;
  }

  // The next owner would not know of this one's late writes.
  absl::Status SwapClaim(ClaimId id, uint64_t expected_epoch, const Claim& claim,
                         const CallLimit& limit) override {
    if (claim.released) WEIR_RETURN_IF_ERROR(bucket_.AwaitLateWrites(limit));
    return claim_.SwapClaim(id, expected_epoch, claim, limit);
  }

 private:
  // Whether other objects can be read, though this one could not. If there is no time left to try
  // one, the reads of other connections tell.
  bool IsObjectsOwn(const Answer& failure, Time started, const CallLimit& limit) {
    if (failure.verdict == Verdict::kUnreadable || failure.verdict == Verdict::kHeld) return true;
    if (limit.Reached()) return shared_.last_read.load() > started + (SteadyNow() - started) / 2;
    return ProbeRead(bucket_, limit).ok();
  }

  Shared& shared_;
  const std::string& prefix_ = shared_.settings.prefix;
  Bucket bucket_{shared_.settings, shared_.credentials, shared_.late_writes};
  ClaimObject claim_{bucket_, shared_.requests};
};

class S3Driver final : public Driver {
 public:
  explicit S3Driver(const S3Settings& settings) : shared_(settings) {}

  std::string Location() const override { return shared_.settings.Location(); }
  // S3 has no multi-get, and a key that is slow or fails should hold up no other.
  Store::Traits GetTraits() const override {
    return {.keys_per_load = 1, .concurrent_loads = shared_.settings.connections};
  }
  Store::Requests CountRequests() const override { return shared_.requests.Read(); }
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
