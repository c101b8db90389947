#include "cli/client/top_meter.h"

#include <algorithm>

namespace weir::cli {
namespace {

double Rate(double gain, Duration span) { return span > Duration() ? gain / ToSeconds(span) : 0; }

CostRates RatesOf(const Totals& gained, Duration span) {
  return {span, Rate(gained.cost, span), Rate(gained.uncached_cost, span), Saving(gained)};
}

template <typename Record>
void AddRates(Record before, Record now, Duration span, StoreRates& rates) {
  const std::vector<StatsField> earlier = FieldsOf(before);
  const std::vector<StatsField> later = FieldsOf(now);
  for (size_t i = 0; i < later.size(); ++i) {
    const auto* count = std::get_if<uint64_t*>(&later[i].value);
    if (count == nullptr) continue;
    const auto gain = static_cast<int64_t>(**count - *std::get<uint64_t*>(earlier[i].value));
    rates[later[i].name] = Rate(static_cast<double>(gain), span);
  }
}

}  // namespace

TopReading TopMeter::Add(Stats stats, Time asked, Time answered) {
  if (!IsSameRun(stats, asked)) {
    samples_.clear();
    last_ = {.stores = std::vector<StoreStats>(stats.stores.size())};
  }
  while (samples_.size() > 1 && samples_[1].uptime <= stats.uptime - window_) samples_.pop_front();
  const Sample oldest = samples_.empty() ? Sample() : samples_.front();
  const Totals totals = TotalsOf(stats.stores);
  TopReading reading = {
      .stats = stats,
      .priced = std::ranges::all_of(stats.stores, &StoreStats::priced),
      .recent = RatesOf(Since(oldest.totals, totals), stats.uptime - oldest.uptime),
      .since_start = RatesOf(totals, stats.uptime)};
  for (size_t i = 0; i < stats.stores.size(); ++i) {
    reading.behind = std::max(reading.behind, stats.stores[i].oldest_dirty_age);
    const Duration span = stats.uptime - last_.uptime;
    StoreRates& rates = reading.rates.emplace_back();
    AddRates(last_.stores[i], stats.stores[i], span, rates);
    AddRates(TotalsOf(last_.stores[i]), TotalsOf(stats.stores[i]), span, rates);
  }
  samples_.push_back({stats.uptime, totals});
  last_ = std::move(stats);
  last_answered_ = answered;
  return reading;
}

// A daemon that has not restarted has aged by the time between the readings, less what two clocks
// may differ by. Several daemons may also take turns behind one address.
bool TopMeter::IsSameRun(const Stats& stats, Time asked) const {
  const auto continues = [](const StoreStats& before, const StoreStats& now) {
    return before.name == now.name && before.hits <= now.hits && before.misses <= now.misses &&
           before.uncached_write_cost <= now.uncached_write_cost;
  };
  return !samples_.empty() && stats.uptime - last_.uptime >= (asked - last_answered_) / 100 * 99 &&
         std::ranges::equal(last_.stores, stats.stores, continues);
}

}  // namespace weir::cli
