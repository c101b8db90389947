#include "cli/daemon/daemon.h"

#include <random>

#include "base/await.h"
#include "base/status.h"
#include "transport/address.h"

namespace weir::cli {
namespace {

constexpr Duration kScrapeTimeout = std::chrono::seconds(5);

uint64_t RandomSeed() {
  std::random_device device("/dev/urandom");
  return std::uniform_int_distribution<uint64_t>()(device);
}

Callback<absl::Status> Fulfil(std::future<absl::Status>& future) {
  std::promise<absl::Status> promise;
  future = promise.get_future();
  return [promise = std::move(promise)](absl::Status status) mutable {
    promise.set_value(std::move(status));
  };
}

// A socket is often put in the data directory, which the first start has yet to create.
absl::Status CreateSocketFolders(const std::vector<std::string>& listen, FileSystem& files) {
  for (const std::string& text : listen) {
    WEIR_ASSIGN_OR_RETURN(const Address address, ParseAddress(text));
    const size_t slash = address.path.rfind('/');
    if (slash == std::string::npos) continue;
    WEIR_RETURN_IF_ERROR(files.CreateDirectory(address.path.substr(0, slash + 1)));
  }
  return absl::OkStatus();
}

}  // namespace

Daemon::Daemon(const Config& config, Log& log)
    : config_(config),
      log_(log),
      cache_(config.cache, MakeStores(),
             {control_, disk_, flash_, clock_, files_, log, RandomSeed()}) {}

Daemon::~Daemon() {
  metrics_.reset();
  rpc_.reset();
  control_.Stop();
  disk_.Stop();
  flash_.Stop();
  stores_.clear();
}

absl::Status Daemon::Listen() {
  WEIR_RETURN_IF_ERROR(CreateSocketFolders(config_.listen, files_));
  RpcOptions options{.listen = config_.listen,
                     .security = config_.security,
                     .limits = config_.server_limits,
                     .max_batch_bytes = config_.cache.limits.max_batch_bytes,
                     .max_value = config_.cache.limits.max_value,
                     .max_batch = config_.cache.limits.max_batch};
  for (const StoreConfig& store : config_.stores) options.stores.push_back(store.options.name);
  WEIR_ASSIGN_OR_RETURN(rpc_, RpcServer::Start(options, cache_, cache_, files_, log_));
  for (const std::string& address : rpc_->Addresses()) log_.Info("listening on " + address);
  if (config_.metrics) {
    WEIR_ASSIGN_OR_RETURN(metrics_,
                          MetricsServer::Start(*config_.metrics, [this] { return Read(); }));
    log_.Info(fmt::format("metrics on http://{}/metrics", metrics_->Address()));
  }
  return absl::OkStatus();
}

std::future<absl::Status> Daemon::Start() {
  std::future<absl::Status> started;
  cache_.Start(Fulfil(started));
  return started;
}

std::future<absl::Status> Daemon::Shutdown() {
  std::future<absl::Status> stopped;
  cache_.Shutdown(config_.drain_timeout, Fulfil(stopped));
  return stopped;
}

void Daemon::Reconfigure(const Config& config) {
  std::vector<StoreOptions> stores;
  for (const StoreConfig& store : config.stores) stores.push_back(store.options);
  std::promise<void> applied;
  const std::future<void> done = applied.get_future();
  cache_.Reconfigure(config.cache, std::move(stores),
                     [applied = std::move(applied)]() mutable { applied.set_value(); });
  done.wait();
}

void Daemon::UpdateHealth() { rpc_->SetServing(cache_.Serving()); }

std::vector<NamedStore> Daemon::MakeStores() {
  std::vector<NamedStore> named;
  for (const StoreConfig& store : config_.stores) {
    named.push_back({store.options, stores_.emplace_back(store.settings->MakeStore()).get()});
  }
  return named;
}

Readings Daemon::Read() {
  Readings readings{
      .version = WEIR_VERSION, .serving = cache_.Serving(), .requests = rpc_->CollectRequests()};
  auto stats = Await<absl::StatusOr<Stats>>([&](auto done) {
    cache_.GetStats({}, {After(clock_.Now(), kScrapeTimeout)}, std::move(done));
  });
  if (stats.ok()) readings.stats = *std::move(stats);
  return readings;
}

}  // namespace weir::cli
