#pragma once

#include <optional>
#include <string>
#include <vector>

#include "analysis/advice/tiers.h"
#include "analysis/simulator/model.h"
#include "analysis/simulator/workload.h"

namespace weir {

// What the user knows beforehand.
struct Question {
  // The range of `memory.size`.
  static constexpr uint64_t kLeastMemory = uint64_t{4} << 10;
  static constexpr uint64_t kMostMemory = uint64_t{4} << 40;

  Tariff read = {.price = 1};
  Tariff write = {.price = 10};
  bool in_dollars = false;  // The prices are US dollars per million requests.
  // How far the store may lag. Ignored for a trace without times.
  Duration max_dirty_age = std::chrono::minutes(10);
  uint64_t max_memory = kMostMemory;
};

// One simulated configuration of the daemon.
struct Trial {
  std::string policy;
  uint64_t memory = 0;  // `memory.size`, which also covers keys and bookkeeping.
  Duration max_dirty_age = kNever;
  StoreBill bill;
};

struct Advice {
  // A cache that saves less than this share of the cost is not worth running.
  static constexpr double kLeastUsefulSaving = 0.05;

  Question question;
  WorkloadSummary workload;
  StoreBill uncached;
  Trial recommended;

  // Each varies one setting of `recommended`.
  std::vector<std::vector<Trial>> by_memory;  // Ascending, each with the same few policies.
  std::vector<Trial> by_policy;               // Cheapest first.
  std::vector<Trial> by_max_dirty_age;        // Ascending. Empty for a trace without times.

  // With the recommended memory and no age limit. No bound is computed for a very long trace.
  StoreBill without_age_limit;
  std::optional<double> lower_bound;

  BlockAdvice blocks;  // With the recommended memory.
  AlphaAdvice admission;

  // Flat and per-KiB prices that charge this workload what the tariffs do.
  struct LinearPrice {
    double flat = 0;
    double per_kib = 0;
  };
  LinearPrice read_price;
  LinearPrice write_price;

  double SavingOf(double cost) const { return uncached.cost > 0 ? 1 - cost / uncached.cost : 0; }
  bool CacheHelps() const { return SavingOf(recommended.bill.cost) >= kLeastUsefulSaving; }
  // The cost with no age limit, divided by the bound on it.
  std::optional<double> RatioToBound() const;
  // What `cost` would come to if the traffic went on for 30 days. Needs prices and times.
  std::optional<double> DollarsPerMonth(double cost) const;
};

// `workload` must have its places.
absl::StatusOr<Advice> Advise(const Workload& workload, const Question& question,
                              const ReportProgress& progress);

}  // namespace weir
