#include "cli/client/top_view.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "base/units.h"
#include "cli/client/report.h"

namespace weir::cli {
namespace {

using Lines = std::vector<std::string>;
using Row = std::vector<std::string>;

constexpr size_t kGap = 2;

// Three digits at least, as far as `max_decimals` allows.
std::string Figure(double number, int max_decimals = 1) {
  const double size = std::abs(number);
  if (size == 0) return "0";
  if (size >= 100) return (number < 0 ? "-" : "") + FormatCount(std::llround(size));
  const int decimals = 2 - static_cast<int>(std::floor(std::log10(size)));
  return fmt::format("{:.{}f}", number, std::min(decimals, max_decimals));
}

std::string Money(double cost_per_second) { return Figure(PerMonth(cost_per_second), 6); }
std::string Percent(double share) { return fmt::format("{:.1f}%", 100 * share); }

// Fractions of a second would only flicker.
std::string Age(Duration age) {
  if (age > Duration() && age < std::chrono::milliseconds(500)) return "<1s";
  return FormatDuration(std::chrono::round<std::chrono::seconds>(age));
}

// The first column is aligned left, and the others right.
void AddTable(const std::vector<Row>& rows, size_t width, Lines& lines) {
  Lines table(rows.size());
  for (size_t column = 0; column < rows.front().size(); ++column) {
    size_t widest = 0;
    for (const Row& row : rows) widest = std::max(widest, row[column].size());
    if (column > 1 && table.front().size() + kGap + widest > width) break;
    for (size_t i = 0; i < rows.size(); ++i) {
      table[i] += column == 0 ? fmt::format("{:<{}}", rows[i][column], widest)
                              : fmt::format("{:>{}}", rows[i][column], kGap + widest);
    }
  }
  lines.emplace_back();
  for (const std::string& line : table) {
    lines.push_back(line.substr(0, line.find_last_not_of(' ') + 1));
  }
}

std::vector<Row> CostRows(const TopReading& reading) {
  const auto row = [&](const char* label, auto show) {
    return Row{label, show(reading.recent), show(reading.since_start)};
  };
  const auto cost = [&](double rate) { return reading.priced ? Money(rate) : Figure(rate); };
  std::vector<Row> rows = {
      {reading.priced ? "COST A MONTH" : "COST UNITS/s", "LAST " + Age(reading.recent.span),
       "SINCE START"},
      row("Store cost", [&](const CostRates& rates) { return cost(rates.cost); }),
      row("Without Weir", [&](const CostRates& rates) { return cost(rates.uncached_cost); }),
      row("Saving", [](const CostRates& rates) { return Percent(rates.saving); })};
  if (reading.priced) {
    rows.push_back(row("Money saved", [](const CostRates& rates) {
      return Money(rates.uncached_cost - rates.cost);
    }));
  }
  rows.push_back({"Behind by", Age(reading.behind), ""});
  return rows;
}

std::vector<Row> StoreRows(const TopReading& reading) {
  std::vector<Row> rows = {{"STORE", "HITS/s", "MISSES/s", "WRITEBACKS/s", "LOADS/s", "ABSORBED/s",
                            "DIRTY", "BEHIND", "SAVING"}};
  for (size_t i = 0; i < reading.rates.size(); ++i) {
    const StoreStats& store = reading.stats.stores[i];
    const StoreRates& rates = reading.rates[i];
    rows.push_back({store.name, Figure(rates.hits), Figure(rates.misses), Figure(rates.writebacks),
                    Figure(rates.loads), Figure(rates.writes_absorbed),
                    FormatCount(store.dirty_items), Age(store.oldest_dirty_age),
                    Percent(Saving(TotalsOf(store)))});
  }
  return rows;
}

void AddProblems(const StoreStats& store, const StoreRates& rates, Lines& problems) {
  const auto add = [&](bool holds, std::string_view label, std::string_view text) {
    if (holds) problems.push_back(fmt::format("{} {}: {}", label, store.name, text));
  };
  add(store.claim_lost, "CLAIM LOST", store.trouble);
  add(!store.claim_lost && !store.up, "STORE DOWN", store.trouble);
  add(store.regressions > 0, "WRITES LOST", "it has lost writes that it had confirmed");
  add(store.rejected_items > 0, "REJECTED", Counted(store.rejected_items, "record"));
  add(rates.writes_refused > 0, "REFUSING", Figure(rates.writes_refused, 3) + " writes a second");
  add(store.up && rates.errors > 0, "ERRORS", Figure(rates.errors, 3) + " a second");
}

Lines ProblemsOf(const TopReading& reading) {
  const Stats& stats = reading.stats;
  Lines problems;
  if (!stats.journal_trouble.empty()) problems.push_back("JOURNAL DOWN: " + stats.journal_trouble);
  if (!stats.flash_trouble.empty()) problems.push_back("FLASH OFF: " + stats.flash_trouble);
  for (size_t i = 0; i < stats.stores.size(); ++i) {
    AddProblems(stats.stores[i], reading.rates[i], problems);
  }
  return problems;
}

void AddUse(std::string_view label, uint64_t bytes, uint64_t limit, Lines& lines) {
  if (limit == 0) return;
  lines.push_back(fmt::format("{:<9}{} of {}", label, FormatBytes(bytes), FormatBytes(limit)));
}

Json JsonOf(const CostRates& rates, bool priced) {
  Json json = {{"seconds", ToSeconds(rates.span)},
               {"cost_per_second", rates.cost},
               {"uncached_cost_per_second", rates.uncached_cost},
               {"saving", rates.saving}};
  if (priced) json["saved_per_month"] = PerMonth(rates.uncached_cost - rates.cost);
  return json;
}

Json JsonOf(const StoreStats& store, const StoreRates& rates) {
  return {{"name", store.name},
          {"hits_per_second", rates.hits},
          {"misses_per_second", rates.misses},
          {"loads_per_second", rates.loads},
          {"writebacks_per_second", rates.writebacks},
          {"writes_absorbed_per_second", rates.writes_absorbed},
          {"writes_refused_per_second", rates.writes_refused},
          {"errors_per_second", rates.errors},
          {"dirty_items", store.dirty_items},
          {"oldest_dirty_age_seconds", ToSeconds(store.oldest_dirty_age)},
          {"saving", Saving(TotalsOf(store))}};
}

}  // namespace

Lines TopLines(const TopReading& reading, std::string_view address, size_t width) {
  const Stats& stats = reading.stats;
  Lines lines = ProblemsOf(reading);
  lines.insert(lines.begin(), fmt::format("Weir, up for {}, at {}", Age(stats.uptime), address));
  AddTable(CostRows(reading), width, lines);
  AddTable(StoreRows(reading), width, lines);
  lines.emplace_back();
  AddUse("Memory", stats.memory_bytes, stats.memory_limit, lines);
  AddUse("Flash", stats.flash_bytes, stats.flash_limit, lines);
  AddUse("Journal", stats.journal_bytes, stats.journal_limit, lines);
  return lines;
}

Json TopJson(const TopReading& reading) {
  auto stores = Json::array();
  for (size_t i = 0; i < reading.rates.size(); ++i) {
    stores.push_back(JsonOf(reading.stats.stores[i], reading.rates[i]));
  }
  return {{"uptime_seconds", ToSeconds(reading.stats.uptime)},
          {"recent", JsonOf(reading.recent, reading.priced)},
          {"since_start", JsonOf(reading.since_start, reading.priced)},
          {"oldest_dirty_age_seconds", ToSeconds(reading.behind)},
          {"stores", stores},
          {"problems", ProblemsOf(reading)}};
}

}  // namespace weir::cli
