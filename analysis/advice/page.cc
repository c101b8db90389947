#include "analysis/advice/page.h"

#include <fmt/core.h>

#include "analysis/advice/chart.h"
#include "analysis/advice/wording.h"

namespace weir {
namespace {

constexpr std::string_view kHead = R"(<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
:root { color-scheme: light dark; font: 16px/1.5 system-ui, sans-serif; }
body { max-width: 50rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.6rem; margin-bottom: 0; overflow-wrap: anywhere; }
h2 { font-size: 1.15rem; margin-top: 2.5rem; }
.verdict { font-size: 1.15rem; border-left: 4px solid #0072b2; padding-left: 1rem; }
.table, pre { overflow-x: auto; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { text-align: right; padding: .15rem .6rem; border-bottom: 1px solid #8884; }
th:first-child, td:first-child { text-align: left; white-space: nowrap; }
pre { background: #8882; padding: 1rem; border-radius: 4px; }
</style>
)";

std::string Element(std::string_view tag, std::string_view text) {
  return fmt::format("<{0}>{1}</{0}>\n", tag, EscapeHtml(text));
}

std::string TableAsHtml(const TextTable& table) {
  std::string html;
  for (const auto& row : table) {
    html += "<tr>";
    for (const std::string& cell : row) html += Element(&row == &table.front() ? "th" : "td", cell);
    html += "</tr>\n";
  }
  return fmt::format("<div class=\"table\"><table>\n{}</table></div>\n", html);
}

// Plots costs as shares of the cost with no cache, over the rows of `table`.
Chart ChartFor(const AdviceTable& table) {
  Chart chart = {.title = table.title,
                 .x_title = table.table.front().front(),
                 .levels = {{.name = "no cache", .value = 1}},
                 .format = [](double share) { return fmt::format("{:.3g}%", share * 100); }};
  for (size_t i = 1; i < table.table.size(); ++i) chart.steps.push_back(table.table[i].front());
  return chart;
}

double ShareOf(const Advice& advice, double cost) { return 1 - advice.SavingOf(cost); }

std::string MemorySection(const Advice& advice) {
  const AdviceTable table = TableByMemory(advice);
  Chart chart = ChartFor(table);
  chart.curves.resize(advice.by_memory.front().size());
  for (const std::vector<Trial>& trials : advice.by_memory) {
    for (size_t i = 0; i < trials.size(); ++i) {
      chart.curves[i].name = trials[i].policy;
      chart.curves[i].values.push_back(ShareOf(advice, trials[i].bill.cost));
    }
  }
  return Element("h2", table.title) + ChartAsSvg(chart) + TableAsHtml(table.table);
}

std::string AgeSection(const Advice& advice) {
  if (advice.by_max_dirty_age.empty()) return "";
  const AdviceTable table = TableByMaxDirtyAge(advice);
  Chart chart = ChartFor(table);
  chart.curves = {{.name = advice.recommended.policy}};
  for (const Trial& trial : advice.by_max_dirty_age) {
    chart.curves.front().values.push_back(ShareOf(advice, trial.bill.cost));
  }
  if (advice.lower_bound) {
    chart.levels.push_back({.name = "lower bound", .value = ShareOf(advice, *advice.lower_bound)});
  }
  return Element("h2", table.title) + ChartAsSvg(chart) + TableAsHtml(table.table);
}

}  // namespace

std::string AdviceAsHtml(const Advice& advice, std::string_view trace_name) {
  const std::string title = fmt::format("Weir's advice for {}", trace_name);
  std::string html = std::string(kHead) + Element("title", title) + Element("h1", title) +
                     Element("p", DescribeWorkload(advice.workload));
  const std::vector<std::string> findings = Findings(advice);
  html += fmt::format("<p class=\"verdict\">{}</p>\n", EscapeHtml(findings.front()));
  for (size_t i = 1; i < findings.size(); ++i) html += Element("p", findings[i]);
  const AdviceTable policies = TableByPolicy(advice);
  html += MemorySection(advice) + AgeSection(advice) + Element("h2", policies.title) +
          TableAsHtml(policies.table);
  if (advice.CacheHelps()) {
    html +=
        Element("h2", "A configuration to start from") + Element("pre", RecommendedConfig(advice));
  }
  return html + "</html>\n";
}

}  // namespace weir
