#include "cli/client/report.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "base/units.h"

namespace weir::cli {
namespace {

std::string FormatCost(double cost, bool priced) {
  if (!priced) return Counted(std::llround(cost), "unit");
  // Prices are of a million requests. Show cents, and three digits of a smaller amount.
  const double money = cost / 1e6;
  const int decimals =
      money > 0 ? std::max(2, 2 - static_cast<int>(std::floor(std::log10(money)))) : 2;
  return fmt::format("{:.{}f} at your prices", money, decimals);
}

}  // namespace

void PrintRow(std::string_view label, std::string_view text) {
  fmt::print("  {:<14}{}\n", label, text);
}

void PrintCosts(const Totals& totals, bool priced) {
  PrintRow("Store cost",
           fmt::format("{} ({}, {})", FormatCost(totals.cost, priced),
                       Counted(totals.loads, "load"), Counted(totals.writebacks, "writeback")));
  PrintRow("Without Weir", FormatCost(totals.uncached_cost, priced));
  std::string saving = fmt::format("{:.1f}%", 100 * Saving(totals));
  if (priced && totals.uncached_cost > totals.cost) {
    saving += fmt::format(", or {}", FormatCost(totals.uncached_cost - totals.cost, priced));
  }
  if (totals.dirty_items > 0) saving += " (dirty items have yet to be paid for)";
  PrintRow("Saving", saving);
}

void PrintHits(const Totals& totals) {
  const uint64_t reads = totals.hits + totals.misses;
  if (reads == 0) return PrintRow("Hit rate", "no reads");
  const double rate = static_cast<double>(totals.hits) / static_cast<double>(reads);
  PrintRow("Hit rate", fmt::format("{:.1f}% ({}, {})", 100 * rate, Counted(totals.hits, "hit"),
                                   Counted(totals.misses, "miss", "es")));
}

Json ToJson(const Totals& totals) {
  return {{"hits", totals.hits},      {"misses", totals.misses},
          {"loads", totals.loads},    {"writebacks", totals.writebacks},
          {"cost", totals.cost},      {"uncached_cost", totals.uncached_cost},
          {"saving", Saving(totals)}, {"dirty_items", totals.dirty_items},
          {"items", totals.items}};
}

}  // namespace weir::cli
