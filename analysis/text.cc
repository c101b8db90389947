#include "analysis/text.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "absl/strings/str_split.h"
#include "base/units.h"

namespace weir {

std::string Wrap(const std::string& paragraph) {
  constexpr size_t kLineWidth = 96;
  std::string text;
  size_t line_start = 0;
  for (const absl::string_view word : absl::StrSplit(paragraph, ' ')) {
    if (!text.empty()) text += text.size() - line_start + word.size() < kLineWidth ? ' ' : '\n';
    if (text.ends_with('\n')) line_start = text.size();
    text.append(word.data(), word.size());
  }
  return text + "\n";
}

std::string FormatTable(const TextTable& table) {
  std::vector<size_t> widths(table.front().size());
  for (const auto& row : table) {
    for (size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], row[i].size());
  }
  std::string text;
  for (const auto& row : table) {
    text += fmt::format("{:<{}}", row.front(), widths.front());
    for (size_t i = 1; i < row.size(); ++i) text += fmt::format("  {:>{}}", row[i], widths[i]);
    text += '\n';
  }
  return text;
}

std::string FormatCost(double cost) {
  if (cost >= 1000 && cost < 1e18) return FormatCount(std::llround(cost));
  return fmt::format("{:.5g}", cost);
}

// Rounding error must not show as "-0.0%".
std::string FormatShare(double share) { return fmt::format("{:.1f}%", std::max(0.0, share) * 100); }

std::string DescribeWorkload(const WorkloadSummary& workload) {
  const double writes =
      static_cast<double>(workload.writes) / static_cast<double>(workload.requests);
  return fmt::format(
      "{} requests{}, {} writes; {} keys with a footprint of {}", FormatCount(workload.requests),
      workload.span ? " in " + FormatDuration(*workload.span) : "", FormatShare(writes),
      FormatCount(workload.keys), FormatBytes(workload.footprint));
}

}  // namespace weir
