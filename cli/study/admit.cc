#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "analysis/admission/comparison.h"
#include "base/text.h"
#include "base/units.h"
#include "cli/common/flags.h"
#include "cli/study/arguments.h"
#include "cli/study/report.h"

namespace weir::cli {
namespace {

constexpr uint64_t kMaxSlots = uint64_t{1} << 31;
constexpr double kMaxAlpha = 1e9;

// This is a number of writes, or what gives one once the trace is known. At most one part is above
// 0.
struct Budget {
  uint64_t writes = 0;
  double per_request = 0;
  double bytes_per_second = 0;

  absl::StatusOr<uint64_t> For(const WorkloadSummary& workload) const {
    if (bytes_per_second > 0 && workload.span.value_or(Duration()) == Duration()) {
      return InvalidArgument("--write-budget: the trace spans no time, so give a number of writes");
    }
    const double bytes = bytes_per_second * ToSeconds(workload.span.value_or(Duration()));
    return writes + ShareOf(per_request, workload.requests) +
           ShareOf(bytes / static_cast<double>(workload.footprint), workload.keys);
  }
};

absl::StatusOr<double> ParseRate(std::string_view amount, std::string period) {
  WEIR_ASSIGN_OR_RETURN(const uint64_t bytes, ParseBytes(amount));
  if (period.empty() || !absl::ascii_isdigit(period.front())) period.insert(0, "1");
  WEIR_ASSIGN_OR_RETURN(const Duration time, ParseDuration(period));
  if (time == Duration()) return InvalidArgument("the time after / must be above 0");
  return static_cast<double>(bytes) / ToSeconds(time);
}

absl::StatusOr<Budget> ParseBudget(const std::string& text) {
  Budget budget;
  if (const size_t slash = text.find('/'); slash != std::string::npos) {
    WEIR_ASSIGN_OR_RETURN(budget.bytes_per_second,
                          ParseRate(text.substr(0, slash), text.substr(slash + 1)));
  } else if (text.ends_with('%')) {
    WEIR_ASSIGN_OR_RETURN(budget.per_request, ParsePercentage(text));
  } else if (!absl::SimpleAtoi(text, &budget.writes)) {
    return InvalidArgument("{} is not a budget like 5000 (writes), 2% (of requests) or 50GiB/day",
                           Quote(text));
  }
  return budget;
}

absl::StatusOr<double> ParseAlpha(const std::string& text) {
  double alpha = 0;
  if (absl::SimpleAtod(text, &alpha) && alpha >= 0 && alpha <= kMaxAlpha) return alpha + 0.0;
  return InvalidArgument("{} is not a number from 0 to {:g}", Quote(text), kMaxAlpha);
}

absl::StatusOr<AdmissionQuestion> ParseQuestion(const AdmitArguments& arguments) {
  AdmissionQuestion question;
  WEIR_ASSIGN_OR_RETURN(question.slots, ParseCount("--slots", arguments.slots, 1, kMaxSlots));
  WEIR_ASSIGN_OR_RETURN(question.seed, ParseCount("--seed", arguments.seed, 0));
  for (const std::string& text : arguments.alphas) {
    WEIR_ASSIGN_OR_RETURN(question.alphas.emplace_back(), ForFlag("--alpha", ParseAlpha(text)));
  }
  if (question.alphas.empty()) return InvalidArgument("--alpha needs at least one value");
  return question;
}

}  // namespace

Outcome RunAdmit(const AdmitArguments& arguments) {
  WEIR_ASSIGN_OR_RETURN(AdmissionQuestion question, ParseQuestion(arguments));
  WEIR_ASSIGN_OR_RETURN(
      const Budget budget,
      ForFlag("--write-budget", ParseBudget(arguments.write_budget.value_or("0"))));
  WEIR_RETURN_IF_ERROR(CheckPagePath(arguments.html, arguments.trace));
  WEIR_ASSIGN_OR_RETURN(const Workload workload, LoadWorkload(arguments.trace));
  if (arguments.write_budget) {
    WEIR_ASSIGN_OR_RETURN(question.write_budget, budget.For(workload.summary()));
  }
  WEIR_ASSIGN_OR_RETURN(const auto comparison,
                        CompareAdmission(workload, question, ShowProgress("solving")));
  arguments.json ? PrintComparisonAsJson(comparison)
                 : fmt::print("{}", ComparisonAsText(comparison));
  if (arguments.html) {
    WEIR_RETURN_IF_ERROR(
        WritePage(*arguments.html, ComparisonAsHtml(comparison, NameOf(arguments.trace))));
  }
  return Exit::kSuccess;
}

}  // namespace weir::cli
