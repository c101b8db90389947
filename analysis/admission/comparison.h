#pragma once

#include <array>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "analysis/simulator/model.h"
#include "analysis/simulator/workload.h"

namespace weir {

struct AdmissionQuestion {
  uint64_t slots = 0;
  std::vector<double> alphas;
  // It replaces the alphas: `mopt` takes the smallest that fits, and `weir` moves its own.
  std::optional<uint64_t> write_budget;
  uint64_t seed = 1;
};

// Shows what each admission policy makes of a workload.
struct AdmissionComparison {
  static constexpr std::array<std::string_view, 5> kPolicies = {"mopt", "always", "second-hit",
                                                                "random", "weir"};
  struct AtAlpha {
    double alpha = 0;
    std::array<Tally, kPolicies.size()> tallies;
  };

  AdmissionQuestion question;
  WorkloadSummary workload;
  std::vector<AtAlpha> by_alpha;
  std::optional<double> sampled_share;  // If `mopt` is an estimate, it saw this share of keys.
};

absl::StatusOr<AdmissionComparison> CompareAdmission(const Workload& workload,
                                                     const AdmissionQuestion& question,
                                                     const ReportProgress& progress);

std::string ComparisonAsText(const AdmissionComparison& comparison);
// Gives a page that plots hits against writes for each policy.
std::string ComparisonAsHtml(const AdmissionComparison& comparison, std::string_view trace_name);

}  // namespace weir
