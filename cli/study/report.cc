#include "cli/study/report.h"

#include <cmath>

#include "analysis/advice/wording.h"
#include "cli/common/json.h"

namespace weir::cli {
namespace {

// A whole number has no ".0", and a missing one is null.
void AddNumber(Json& json, std::string_view name, std::optional<double> number) {
  if (number && *number == std::floor(*number) && std::abs(*number) < 0x1p53) {
    json.Integer(name, static_cast<int64_t>(*number));
  } else {
    json.Real(name, number.value_or(HUGE_VAL));
  }
}

void AddSeconds(Json& json, std::string_view name, Duration duration) {
  AddNumber(json, name, duration == kNever ? HUGE_VAL : ToSeconds(duration));
}

void AddBill(Json& json, const StoreBill& bill) {
  json.Count("loads", bill.loads).Count("writebacks", bill.writebacks);
  AddNumber(json, "cost", bill.cost);
}

Json TraceJson(const WorkloadSummary& workload) {
  Json json;
  json.Count("requests", workload.requests)
      .Count("writes", workload.writes)
      .Count("keys", workload.keys)
      .Count("footprint", workload.footprint);
  AddSeconds(json, "seconds", workload.span.value_or(kNever));
  return json;
}

Json TrialJson(const Advice& advice, const Trial& trial) {
  Json json;
  json.Text("policy", trial.policy).Count("memory", trial.memory);
  AddSeconds(json, "max_dirty_age_seconds", trial.max_dirty_age);
  AddBill(json, trial.bill);
  json.Real("saving", advice.SavingOf(trial.bill.cost));
  AddNumber(json, "dollars_per_month", advice.DollarsPerMonth(trial.bill.cost));
  return json;
}

std::vector<Json> TrialsJson(const Advice& advice, const std::vector<std::vector<Trial>>& lists) {
  std::vector<Json> all;
  for (const std::vector<Trial>& trials : lists) {
    for (const Trial& trial : trials) all.push_back(TrialJson(advice, trial));
  }
  return all;
}

Json& AddTally(Json& json, double alpha, const Tally& tally) {
  AddNumber(json, "alpha", alpha);
  json.Count("hits", tally.hits).Count("writes", tally.writes);
  AddNumber(json, "utility", tally.Utility(alpha));
  return json;
}

Json AdmissionJson(const AlphaAdvice& admission) {
  std::vector<Json> trials;
  for (const auto& [alpha, tally] : admission.by_alpha)
    AddTally(trials.emplace_back(), alpha, tally);
  Json json;
  AddNumber(json, "alpha", admission.recommended.alpha);
  return json.Count("slots", admission.slots).Array("by_alpha", trials);
}

Json BlocksJson(const BlockAdvice& blocks) {
  std::vector<Json> trials;
  for (const BlockAdvice::Trial& trial : blocks.by_block_size) {
    trials.push_back(Json()
                         .Count("block_size", trial.block_size)
                         .Count("loads", trial.loads)
                         .Count("items_fetched", trial.fetched));
  }
  std::vector<Json> locality;
  for (const auto [n, f, g] : blocks.locality) {
    locality.push_back(Json().Count("n", n).Count("f", f).Count("g", g));
  }
  Json json;
  AddNumber(json, "block_size",
            blocks.recommended ? static_cast<double>(blocks.recommended->block_size) : HUGE_VAL);
  return json.Array("by_block_size", trials)
      .Count("locality_block_size", blocks.locality_block_size)
      .Array("locality", locality);
}

}  // namespace

void PrintResultsAsJson(const WorkloadSummary& workload, std::span<const Experiment> experiments,
                        std::span<const StoreBill> bills) {
  std::vector<Json> results(bills.size());
  for (size_t i = 0; i < bills.size(); ++i) {
    results[i]
        .Text("policy", experiments[i].policy)
        .Count("capacity", experiments[i].model.capacity);
    AddBill(results[i], bills[i]);
  }
  Json().Array("results", results).Object("trace", TraceJson(workload)).Print();
}

void PrintComparisonAsJson(const AdmissionComparison& comparison) {
  std::vector<Json> results;
  for (const auto& [alpha, tallies] : comparison.by_alpha) {
    for (size_t i = 0; i < tallies.size(); ++i) {
      AddTally(results.emplace_back().Text("policy", AdmissionComparison::kPolicies[i]), alpha,
               tallies[i]);
    }
  }
  Json json;
  json.Array("results", results).Count("slots", comparison.question.slots);
  if (const auto budget = comparison.question.write_budget) json.Count("write_budget", *budget);
  json.Flag("sampled", comparison.sampled_share.has_value());
  AddNumber(json, "sampled_share", comparison.sampled_share);
  json.Object("trace", TraceJson(comparison.workload)).Print();
}

void PrintAdviceAsJson(const Advice& advice) {
  Json json;
  json.Flag("cache_helps", advice.CacheHelps()).Text("summary", Findings(advice).front());
  AddNumber(json, "uncached_cost", advice.uncached.cost);
  AddNumber(json, "uncached_dollars_per_month", advice.DollarsPerMonth(advice.uncached.cost));
  AddNumber(json, "lower_bound", advice.lower_bound);
  AddNumber(json, "ratio_to_lower_bound", advice.RatioToBound());
  if (advice.CacheHelps()) json.Text("config", RecommendedConfig(advice));
  json.Object("recommended", TrialJson(advice, advice.recommended))
      .Object("trace", TraceJson(advice.workload))
      .Array("by_memory", TrialsJson(advice, advice.by_memory))
      .Array("by_max_dirty_age", TrialsJson(advice, {advice.by_max_dirty_age}))
      .Array("by_policy", TrialsJson(advice, {advice.by_policy}))
      .Object("blocks", BlocksJson(advice.blocks))
      .Object("admission", AdmissionJson(advice.admission))
      .Print();
}

}  // namespace weir::cli
