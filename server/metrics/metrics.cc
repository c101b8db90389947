#include "server/metrics/metrics.h"

#include <prometheus/exposer.h>
#include <prometheus/metric_family.h>

#include <algorithm>
#include <limits>
#include <thread>

#include "base/mutex.h"
#include "base/status.h"

namespace weir {
namespace {

using prometheus::ClientMetric;
using prometheus::MetricFamily;
using prometheus::MetricType;
using Labels = std::vector<ClientMetric::Label>;

constexpr double kInfinity = std::numeric_limits<double>::infinity();

// Gathers series into their families, in the order in which those first appear.
class Families {
 public:
  // Comes first in the labels of each series that is added from now on.
  void SetStore(const std::string& name) { store_ = name; }

  template <typename Number>
  void Counter(const char* name, const char* help, Number value, Labels labels = {}) {
    Add(name, help, MetricType::Counter, std::move(labels)).counter.value =
        static_cast<double>(value);
  }

  template <typename Number>
  void Gauge(const char* name, const char* help, Number value, Labels labels = {}) {
    Add(name, help, MetricType::Gauge, std::move(labels)).gauge.value = static_cast<double>(value);
  }

  void ReadsAndWrites(const char* name, const char* help, double reads, double writes) {
    Counter(name, help, reads, {{"op", "read"}});
    Counter(name, help, writes, {{"op", "write"}});
  }

  void Durations(const char* name, const char* help, const Histogram& durations,
                 const std::string& op) {
    ClientMetric::Histogram& series =
        Add(name, help, MetricType::Histogram, {{"op", op}}).histogram;
    series.sample_sum = durations.sum_seconds;
    for (size_t i = 0; i < durations.counts.size(); ++i) {
      series.sample_count += durations.counts[i];
      const double bound = i < Histogram::kBounds.size() ? Histogram::kBounds[i] : kInfinity;
      series.bucket.push_back({series.sample_count, bound});
    }
  }

  std::vector<MetricFamily> Take() { return std::move(families_); }

 private:
  ClientMetric& Add(const char* name, const char* help, MetricType type, Labels labels) {
    auto family = std::ranges::find(families_, name, &MetricFamily::name);
    if (family == families_.end()) family = families_.insert(family, {name, help, type});
    if (store_) labels.insert(labels.begin(), {"store", *store_});
    return family->metric.emplace_back(ClientMetric{.label = std::move(labels)});
  }

  std::optional<std::string> store_;
  std::vector<MetricFamily> families_;
};

void AddAdmission(Families& out, const std::string& tier, const AdmissionStats& stats) {
  constexpr double kSecondsPerDay = 86'400;
  out.Gauge("weir_admission_alpha", "The hits that a write to the tier must be worth.", stats.alpha,
            {{"tier", tier}});
  if (stats.write_budget == 0) return;
  out.Gauge("weir_write_budget_bytes_per_second", "The tier's write_budget.",
            static_cast<double>(stats.write_budget) / kSecondsPerDay, {{"tier", tier}});
}

void AddTiers(Families& out, const Stats& stats) {
  out.Gauge("weir_block_bytes", "Memory that the block layer takes.", stats.block_bytes);
  out.Gauge("weir_block_share", "The share of memory.size that the block layer may take.",
            stats.block_share);
  AddAdmission(out, "memory", stats.memory_admission);
  out.Counter("weir_memory_admitted_bytes_total", "Bytes of the read misses admitted to memory.",
              stats.memory_admission.written_bytes);
  if (stats.flash_limit == 0) return;
  AddAdmission(out, "flash", stats.flash_admission);
  out.Counter("weir_flash_written_bytes_total", "Bytes written to flash.",
              stats.flash_admission.written_bytes);
  out.Gauge("weir_flash_up", "0 once the flash tier has turned itself off.",
            stats.flash_trouble.empty());
  out.Gauge("weir_flash_bytes", "The part of the flash file that is in use.", stats.flash_bytes);
  out.Gauge("weir_flash_limit_bytes", "The setting flash.size.", stats.flash_limit);
  out.Gauge("weir_flash_items", "Keys that have a copy in flash.", stats.flash_items);
  out.Counter("weir_flash_errors_total", "Failed calls to flash, and damaged records.",
              stats.flash_errors);
}

void AddDaemon(Families& out, const Stats& stats) {
  out.Gauge("weir_uptime_seconds", "Time since start-up.", ToSeconds(stats.uptime));
  out.Gauge("weir_memory_bytes", "Memory that the cache accounts for.", stats.memory_bytes);
  out.Gauge("weir_memory_limit_bytes", "The setting memory.size.", stats.memory_limit);
  out.Gauge("weir_journal_bytes", "Size of the journal's segments.", stats.journal_bytes);
  out.Gauge("weir_journal_limit_bytes", "The setting journal.max_size.", stats.journal_limit);
  out.Gauge("weir_journal_up", "0 while the journal refuses writes.",
            stats.journal_trouble.empty());
  out.Counter("weir_journal_syncs_total", "Syncs of the journal.", stats.journal_syncs);
  out.Counter("weir_journal_errors_total", "Failed writes and syncs of the journal.",
              stats.journal_errors);
  out.Counter("weir_journal_compacted_bytes_total", "Bytes that compaction has copied forward.",
              stats.journal_compacted_bytes);
}

void AddAdmissions(Families& out, const std::string& tier, const AdmissionCounts& counts) {
  out.Counter("weir_admitted_total", "Items that the tier's admission rule let in.",
              counts.admitted, {{"tier", tier}});
  out.Counter("weir_bypassed_total", "Items that the tier's admission rule kept out.",
              counts.bypassed, {{"tier", tier}});
}

void AddTierTraffic(Families& out, const StoreStats& store) {
  const auto hits = [&](const std::string& tier, uint64_t count) {
    out.Counter("weir_hits_total", "Reads answered from the cache.", count, {{"tier", tier}});
  };
  hits("memory", store.hits - store.block_hits - store.flash_hits);
  hits("block", store.block_hits);
  hits("flash", store.flash_hits);
  out.Gauge("weir_prefetching", "1 while misses load whole blocks.", store.prefetching);
  out.Counter("weir_prefetched_items_total", "Items that came with a block, not asked for.",
              store.prefetched_items);
  out.Counter("weir_prefetched_unused_items_total", "Prefetched items that left unread.",
              store.prefetched_unused_items);
  AddAdmissions(out, "memory", store.memory_admission);
  AddAdmissions(out, "flash", store.flash_admission);
}

void AddTraffic(Families& out, const StoreStats& store) {
  out.Counter("weir_misses_total", "Reads that needed the store.", store.misses);
  out.Counter("weir_evictions_total", "Entries evicted from memory.", store.evictions);
  out.Counter("weir_writes_absorbed_total", "Writes that replaced one the store never had to see.",
              store.writes_absorbed);
  out.Counter("weir_writes_refused_total", "Writes refused for want of room or by the journal.",
              store.writes_refused);
  out.Counter("weir_store_loads_total", "Keys or blocks read from the store.", store.loads);
  out.Counter("weir_store_loaded_bytes_total", "Bytes of the values read from the store.",
              store.loaded_bytes);
  for (size_t reason = 0; reason < store.writebacks.size(); ++reason) {
    out.Counter("weir_writebacks_total", "Keys written to the store.", store.writebacks[reason],
                {{"reason", std::string(kWritebackReasonNames[reason])}});
  }
  out.ReadsAndWrites("weir_store_cost_total",
                     "The store's cost, in millionths of the prices' unit.", store.read_cost,
                     store.write_cost);
  out.ReadsAndWrites("weir_uncached_cost_total", "What the same requests would cost with no cache.",
                     store.uncached_read_cost, store.uncached_write_cost);
}

void AddLag(Families& out, const StoreStats& store) {
  out.Gauge("weir_items", "Keys in memory.", store.items);
  out.Gauge("weir_dirty_items", "Keys whose value is not in the store yet.", store.dirty_items);
  out.Gauge("weir_dirty_bytes", "Size of the dirty entries.", store.dirty_bytes);
  out.Gauge("weir_rejected_items", "Dirty keys that the store refuses.", store.rejected_items);
  out.Gauge("weir_oldest_dirty_age_seconds", "How far the store lags, rejected records left out.",
            ToSeconds(store.oldest_dirty_age));
  out.Gauge("weir_max_dirty_age_seconds", "How far the store may lag: its max_dirty_age.",
            store.max_dirty_age == kNever ? kInfinity : ToSeconds(store.max_dirty_age));
}

void AddStoreHealth(Families& out, const StoreStats& store) {
  out.Gauge("weir_store_info", "Always 1. With priced=\"true\", the store's cost is configured.", 1,
            {{"mode", store.mode}, {"priced", store.priced ? "true" : "false"}});
  out.Gauge("weir_store_up", "0 while calls to the store are failing.", store.up);
  out.Gauge("weir_store_claim_lost", "1 once the store has been taken over.", store.claim_lost);
  out.ReadsAndWrites("weir_store_requests_total", "Requests to the store, each of many keys.",
                     static_cast<double>(store.read_requests),
                     static_cast<double>(store.write_requests));
  out.Counter("weir_store_errors_total", "Failed calls to the store.", store.errors);
  out.Counter("weir_store_regressions_total", "Times that the store had lost confirmed writes.",
              store.regressions);
  const char* const help = "Duration of calls to the store.";
  out.Durations("weir_store_duration_seconds", help, store.read_durations, "read");
  out.Durations("weir_store_duration_seconds", help, store.write_durations, "write");
}

void AddRequests(Families& out, const RequestStats& requests) {
  for (const RequestStats::Outcome& outcome : requests.outcomes) {
    out.Counter("weir_requests_total", "Calls answered, by gRPC status.", outcome.count,
                {{"op", requests.op}, {"code", absl::StatusCodeToString(outcome.code)}});
  }
  out.Durations("weir_request_duration_seconds", "Time to answer a call.", requests.durations,
                requests.op);
}

void AddForwarding(Families& out, const Readings& readings, const ForwardingStats& stats) {
  out.Gauge("weir_partition_info", "Always 1. A router's index is \"none\".", 1,
            {{"count", std::to_string(readings.partitions)},
             {"index", readings.partition ? std::to_string(*readings.partition) : "none"}});
  out.Counter("weir_forwarded_operations_total", "Operations sent to the members that own them.",
              stats.operations);
  out.Counter("weir_forwarding_failures_total", "Requests that their member did not answer.",
              stats.given_up);
  out.Gauge("weir_forwarding_waiting", "Requests that wait for their member to serve.",
            stats.waiting);
  out.Gauge("weir_members_unreachable", "Members that do not serve this daemon now.",
            stats.members_unreachable);
}

std::vector<MetricFamily> FamiliesOf(const Readings& readings) {
  Families out;
  out.Gauge("weir_build_info", "Always 1.", 1, {{"version", readings.version}});
  out.Gauge("weir_serving", "1 while health is SERVING.", readings.serving);
  if (readings.forwarding) AddForwarding(out, readings, *readings.forwarding);
  if (readings.stats) {
    AddDaemon(out, *readings.stats);
    AddTiers(out, *readings.stats);
    for (const StoreStats& store : readings.stats->stores) {
      out.SetStore(store.name);
      AddTraffic(out, store);
      AddTierTraffic(out, store);
      AddLag(out, store);
      AddStoreHealth(out, store);
    }
  }
  for (const RequestStats& requests : readings.requests) {
    out.SetStore(requests.store);
    AddRequests(out, requests);
  }
  return out.Take();
}

class Collector final : public prometheus::Collectable {
 public:
  explicit Collector(std::function<Readings()> read) : read_(std::move(read)) {}

  std::vector<MetricFamily> Collect() const override {
    const MutexLock lock(mutex_);
    return read_ ? FamiliesOf(read_()) : std::vector<MetricFamily>();
  }

  void Close() {
    const MutexLock lock(mutex_);
    read_ = nullptr;
  }

 private:
  mutable Mutex mutex_;
  std::function<Readings()> read_ ABSL_GUARDED_BY(mutex_);
};

class HttpMetricsServer final : public MetricsServer {
 public:
  HttpMetricsServer(const std::string& address, std::function<Readings()> read)
      : host_(address.substr(0, address.rfind(':'))),
        collector_(std::make_shared<Collector>(std::move(read))),
        // A silent client holds a thread until it times out.
        exposer_(std::make_unique<prometheus::Exposer>(std::vector<std::string>{
            "listening_ports", address, "num_threads", "4", "request_timeout_ms", "5000"})) {
    exposer_->RegisterCollectable(collector_);
  }

  // The HTTP library looks for a request to stop only every two seconds, which would be added to
  // every restart of the daemon.
  ~HttpMetricsServer() override {
    collector_->Close();
    std::thread([exposer = std::move(exposer_)]() mutable { exposer.reset(); }).detach();
  }

  std::string Address() const override {
    return fmt::format("{}:{}", host_, exposer_->GetListeningPorts().front());
  }

 private:
  const std::string host_;
  const std::shared_ptr<Collector> collector_;
  std::unique_ptr<prometheus::Exposer> exposer_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<MetricsServer>> MetricsServer::Start(
    const std::string& address, std::function<Readings()> read) {
  try {
    return std::make_unique<HttpMetricsServer>(address, std::move(read));
  } catch (const std::exception&) {  // Its text does not tell the cause.
    return FailedPrecondition(
        "cannot serve metrics on {}: the address is in use, or not this process's to take; change "
        "`metrics`, or set it to `off`",
        address);
  }
}

}  // namespace weir
