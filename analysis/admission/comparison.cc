#include "analysis/admission/comparison.h"

#include "analysis/admission/online.h"
#include "analysis/admission/optimal.h"
#include "analysis/simulator/parallel.h"
#include "base/status.h"

namespace weir {

absl::StatusOr<AdmissionComparison> CompareAdmission(const Workload& workload,
                                                     const AdmissionQuestion& question,
                                                     const ReportProgress& progress) {
  const std::optional<uint64_t> budget = question.write_budget;
  const OnlineAdmission online(workload, question.slots, question.seed);
  WEIR_ASSIGN_OR_RETURN(const auto optimal, OptimalAdmission::For(workload, question.slots));
  WEIR_ASSIGN_OR_RETURN(const Tally always, online.AtMiss(1));
  WEIR_ASSIGN_OR_RETURN(const Tally second_hit, online.AtMiss(2));
  progress(0, 1);
  const std::vector<double> alphas =
      budget ? std::vector{optimal.AlphaFor(*budget)} : question.alphas;

  AdmissionComparison comparison = {.question = question, .workload = workload.summary()};
  if (!optimal.exact()) comparison.sampled_share = optimal.sampled_share();
  comparison.by_alpha.resize(alphas.size());
  std::atomic<uint64_t> done = 0;
  WEIR_RETURN_IF_ERROR(RunInParallel(alphas.size(), [&](size_t i) -> absl::Status {
    WEIR_ASSIGN_OR_RETURN(const Tally weir,
                          budget ? online.ByBudget(*budget) : online.ByRule(alphas[i]));
    WEIR_ASSIGN_OR_RETURN(const Tally random, online.AtRandom(weir.writes));
    comparison.by_alpha[i] = {alphas[i],
                              {optimal.Solve(alphas[i]), always, second_hit, random, weir}};
    progress(++done, alphas.size());
    return absl::OkStatus();
  }));
  return comparison;
}

}  // namespace weir
