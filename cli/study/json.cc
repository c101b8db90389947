#include "cli/study/json.h"

#include <cmath>
#include <nlohmann/json.hpp>

#include "analysis/advice/wording.h"

namespace weir::cli {
namespace {

using Json = nlohmann::ordered_json;

// A whole number has no ".0", and a missing one is null.
Json Number(std::optional<double> number) {
  if (!number) return nullptr;
  if (*number == std::floor(*number) && *number < 0x1p53) return static_cast<int64_t>(*number);
  return *number;
}

Json Seconds(Duration duration) {
  return duration == kNever ? Json() : Number(ToSeconds(duration));
}

Json TraceJson(const WorkloadSummary& workload) {
  return {{"requests", workload.requests},
          {"writes", workload.writes},
          {"keys", workload.keys},
          {"footprint", workload.footprint},
          {"seconds", Seconds(workload.span.value_or(kNever))}};
}

Json WithBill(Json json, const StoreBill& bill) {
  json["loads"] = bill.loads;
  json["writebacks"] = bill.writebacks;
  json["cost"] = Number(bill.cost);
  return json;
}

Json TrialJson(const Advice& advice, const Trial& trial) {
  Json json = WithBill({{"policy", trial.policy},
                        {"memory", trial.memory},
                        {"max_dirty_age_seconds", Seconds(trial.max_dirty_age)}},
                       trial.bill);
  json["saving"] = advice.SavingOf(trial.bill.cost);
  json["dollars_per_month"] = Number(advice.DollarsPerMonth(trial.bill.cost));
  return json;
}

Json TrialsJson(const Advice& advice, std::span<const Trial> trials) {
  Json json = Json::array();
  for (const Trial& trial : trials) json.push_back(TrialJson(advice, trial));
  return json;
}

}  // namespace

std::string ResultsAsJson(const WorkloadSummary& workload, std::span<const Experiment> experiments,
                          std::span<const StoreBill> bills) {
  Json results = Json::array();
  for (size_t i = 0; i < bills.size(); ++i) {
    const auto& [policy, model] = experiments[i];
    results.push_back(WithBill({{"policy", policy}, {"capacity", model.capacity}}, bills[i]));
  }
  return Json{{"results", results}, {"trace", TraceJson(workload)}}.dump(2) + "\n";
}

std::string AdviceAsJson(const Advice& advice) {
  std::vector<Trial> by_memory;
  for (const auto& row : advice.by_memory)
    by_memory.insert(by_memory.end(), row.begin(), row.end());
  const Json json = {
      {"trace", TraceJson(advice.workload)},
      {"cache_helps", advice.CacheHelps()},
      {"summary", Findings(advice).front()},
      {"uncached_cost", Number(advice.uncached.cost)},
      {"uncached_dollars_per_month", Number(advice.DollarsPerMonth(advice.uncached.cost))},
      {"recommended", TrialJson(advice, advice.recommended)},
      {"lower_bound", Number(advice.lower_bound)},
      {"ratio_to_lower_bound", Number(advice.RatioToBound())},
      {"by_memory", TrialsJson(advice, by_memory)},
      {"by_max_dirty_age", TrialsJson(advice, advice.by_max_dirty_age)},
      {"by_policy", TrialsJson(advice, advice.by_policy)},
      {"config", advice.CacheHelps() ? Json(RecommendedConfig(advice)) : Json()}};
  return json.dump(2) + "\n";
}

}  // namespace weir::cli
