#include "analysis/advice/advice.h"

#include <algorithm>
#include <array>
#include <bit>
#include <set>

#include "analysis/simulate.h"
#include "base/status.h"
#include "policies/registry.h"

namespace weir {
namespace {

using namespace std::chrono_literals;

// The daemon keeps so much per entry, beyond its key, its value and its policy's state. A test
// holds these to what it really does.
constexpr uint64_t kDaemonBytesPerItem = 40;
constexpr uint64_t kDaemonBytesPerDirtyItem = 88;
constexpr uint64_t kBytesPerByteOfRounding = 10;  // The allocator rounds so, on average.
constexpr size_t kMemorySteps = 13;
// Below this, the daemon's fixed needs are no longer negligible.
constexpr uint64_t kLeastRecommendedMemory = uint64_t{1} << 20;
// This is the daemon's default. Less is too cheap to be worth giving up much saving for.
constexpr uint64_t kCheapMemory = uint64_t{256} << 20;
constexpr uint64_t kMaxRequestsForBound = 10'000'000;
constexpr std::array kCurvePolicies = {"wall", "learned", "lru"};
constexpr std::array<Duration, 7> kAges = {1s, 5s, 30s, 1min, 10min, 1h, kNever};

double CostOf(const Trial& trial) { return trial.bill.cost; }

// Sums the requests of one kind, as a store without a cache sees them.
struct Traffic {
  uint64_t requests = 0;
  double kib = 0;
  long double cost = 0;

  Advice::LinearPrice Fit(const Tariff& tariff) const {
    if (tariff.per_bytes == 0 || requests == 0) return {.flat = tariff.price};
    const double per_kib = tariff.price * 1024 / static_cast<double>(tariff.per_bytes);
    const double rounding_up = static_cast<double>(cost) - per_kib * kib;
    return {.flat = std::max(0.0, rounding_up) / static_cast<double>(requests), .per_kib = per_kib};
  }
};

class Adviser {
 public:
  Adviser(const Workload& workload, const Question& question, const ReportProgress& progress)
      : workload_(workload),
        progress_(progress),
        advice_{.question = question, .workload = workload.summary()} {
    if (!advice_.workload.span) advice_.question.max_dirty_age = kNever;
  }

  absl::StatusOr<Advice> Run() {
    WEIR_RETURN_IF_ERROR(PriceUncached());
    if (advice_.workload.has_ttls) WEIR_RETURN_IF_ERROR(PriceUncachedWithTtls());
    WEIR_RETURN_IF_ERROR(ChooseMemory());
    WEIR_RETURN_IF_ERROR(ChoosePolicy());
    WEIR_RETURN_IF_ERROR(VaryAge());
    WEIR_RETURN_IF_ERROR(Bound());
    const CacheModel model = ModelOf(advice_.recommended);
    WEIR_ASSIGN_OR_RETURN(advice_.blocks, AdviseBlocks(workload_, model, NextStage()));
    WEIR_ASSIGN_OR_RETURN(advice_.admission, AdviseAlpha(workload_, NextStage()));
    return advice_;
  }

 private:
  static constexpr uint64_t kStages = 6;  // So many stages simulate.

  absl::Status PriceUncached() {
    const Question& question = advice_.question;
    Traffic reads;
    Traffic writes;
    WEIR_RETURN_IF_ERROR(workload_.Replay([&](std::span<const TraceEvent> batch) {
      for (const TraceEvent& event : batch) {
        Traffic& traffic = event.write ? writes : reads;
        ++traffic.requests;
        traffic.kib += static_cast<double>(event.size) / 1024;
        traffic.cost += (event.write ? question.write : question.read).Of(event.size);
      }
    }));
    advice_.uncached = {.loads = reads.requests,
                        .writebacks = writes.requests,
                        .cost = static_cast<double>(reads.cost + writes.cost)};
    advice_.read_price = reads.Fit(question.read);
    advice_.write_price = writes.Fit(question.write);
    return absl::OkStatus();
  }

  // A cache that holds nothing passes on every request, and the deletion of every expired key.
  absl::Status PriceUncachedWithTtls() {
    const Experiment no_cache = {"lru", ModelOf({.policy = "lru", .memory = 0})};
    WEIR_ASSIGN_OR_RETURN(const auto bills,
                          Simulate(workload_, {&no_cache, 1}, [](uint64_t, uint64_t) {}));
    advice_.uncached = bills.front();
    return absl::OkStatus();
  }

  absl::Status ChooseMemory() {
    std::vector<Trial> trials;
    for (const uint64_t memory : MemorySizes()) {
      for (const char* policy : kCurvePolicies) {
        trials.push_back({policy, memory, advice_.question.max_dirty_age});
      }
    }
    WEIR_RETURN_IF_ERROR(Try(trials));
    for (auto row = trials.begin(); row != trials.end(); row += kCurvePolicies.size()) {
      advice_.by_memory.emplace_back(row, row + kCurvePolicies.size());
    }
    const double most = advice_.SavingOf(CostOf(std::ranges::min(trials, {}, CostOf)));
    const auto first = std::ranges::find_if(trials, [&](const Trial& trial) {
      const double enough = most * (trial.memory < kCheapMemory ? 0.99 : 0.9);
      return trial.memory >= kLeastRecommendedMemory &&
             advice_.SavingOf(CostOf(trial)) >= std::max(enough, Advice::kLeastUsefulSaving);
    });
    advice_.recommended = first == trials.end() ? trials.back() : *first;
    return absl::OkStatus();
  }

  // Of equally cheap policies the first wins, and the daemon's default is first.
  absl::Status ChoosePolicy() {
    for (const std::string_view policy : EvictionPolicyNames()) {
      advice_.by_policy.emplace_back(advice_.recommended).policy = policy;
    }
    WEIR_RETURN_IF_ERROR(Try(advice_.by_policy));
    std::ranges::stable_sort(advice_.by_policy, {}, CostOf);
    advice_.recommended = advice_.by_policy.front();
    return absl::OkStatus();
  }

  absl::Status VaryAge() {
    advice_.without_age_limit = advice_.recommended.bill;
    if (!advice_.workload.span) return absl::OkStatus();
    std::set<Duration> ages(kAges.begin(), kAges.end());
    ages.insert(advice_.question.max_dirty_age);
    for (const Duration age : ages) {
      advice_.by_max_dirty_age.emplace_back(advice_.recommended).max_dirty_age = age;
    }
    WEIR_RETURN_IF_ERROR(Try(advice_.by_max_dirty_age));
    advice_.without_age_limit = advice_.by_max_dirty_age.back().bill;
    return absl::OkStatus();
  }

  absl::Status Bound() {
    if (advice_.workload.requests > kMaxRequestsForBound || advice_.TtlsMatter()) {
      return absl::OkStatus();
    }
    std::vector<Trial> bound = {{"bound", advice_.recommended.memory}};
    WEIR_RETURN_IF_ERROR(Try(bound));
    advice_.lower_bound = CostOf(bound.front());
    return absl::OkStatus();
  }

  // Gives halvings, from a size that holds every key or else from the user's limit.
  std::vector<uint64_t> MemorySizes() const {
    const uint64_t overhead = OverheadOf("wall") + kDaemonBytesPerDirtyItem;
    const uint64_t all = advice_.workload.footprint + advice_.workload.keys * overhead;
    const uint64_t most = std::min(std::bit_ceil(std::max(all, kLeastRecommendedMemory)),
                                   advice_.question.max_memory);
    std::vector<uint64_t> sizes = {most};
    while (sizes.size() < kMemorySteps && sizes.front() > Question::kLeastMemory) {
      sizes.insert(sizes.begin(), std::bit_ceil(sizes.front()) / 2);
    }
    return sizes;
  }

  // Gives an entry's bytes beyond its value. An offline algorithm has no policy state.
  uint64_t OverheadOf(std::string_view name) const {
    const std::unique_ptr<EvictionPolicy> policy = MakeEvictionPolicy(name, /*seed=*/0);
    const WorkloadSummary& workload = advice_.workload;
    const uint64_t rounding = (workload.key_bytes + workload.footprint) / kBytesPerByteOfRounding;
    return kDaemonBytesPerItem + (workload.key_bytes + rounding) / workload.keys +
           (policy ? policy->BytesPerHandle() + policy->MaxHistoryBytesPerEntry() : 0);
  }

  CacheModel ModelOf(const Trial& trial) const {
    return {.capacity = trial.memory,
            .item_overhead = OverheadOf(trial.policy),
            .dirty_overhead = kDaemonBytesPerDirtyItem,
            .read = advice_.question.read,
            .write = advice_.question.write,
            .max_dirty_age = trial.max_dirty_age};
  }

  ReportProgress NextStage() {
    return [this, stage = stage_++](uint64_t done, uint64_t total) {
      progress_(stage * total + done, kStages * total);
    };
  }

  // Fills in the bills.
  absl::Status Try(std::vector<Trial>& trials) {
    std::vector<Experiment> experiments;
    for (const Trial& trial : trials) experiments.push_back({trial.policy, ModelOf(trial)});
    WEIR_ASSIGN_OR_RETURN(const auto bills, Simulate(workload_, experiments, NextStage()));
    for (size_t i = 0; i < trials.size(); ++i) trials[i].bill = bills[i];
    return absl::OkStatus();
  }

  const Workload& workload_;
  const ReportProgress& progress_;
  Advice advice_;
  uint64_t stage_ = 0;
};

}  // namespace

std::optional<double> Advice::RatioToBound() const {
  if (!lower_bound || *lower_bound <= 0) return std::nullopt;
  return without_age_limit.cost / *lower_bound;
}

std::optional<double> Advice::DollarsPerMonth(double cost) const {
  if (!question.in_dollars || workload.span.value_or(0s) == 0s) return std::nullopt;
  return cost / 1e6 * ToSeconds(std::chrono::days(30)) / ToSeconds(*workload.span);
}

absl::StatusOr<Advice> Advise(const Workload& workload, const Question& question,
                              const ReportProgress& progress) {
  return Adviser(workload, question, progress).Run();
}

}  // namespace weir
