#pragma once

#include <deque>
#include <map>
#include <string>
#include <vector>

#include "base/stats.h"
#include "client/stats_fields.h"

// Turns a series of readings of a daemon's counters into the rates that `weir top` shows.

namespace weir::cli {

// All stores together were asked to do so much in a span of time.
struct CostRates {
  Duration span{};
  double cost = 0;  // This and the next are for one second.
  double uncached_cost = 0;
  double saving = 0;  // It is a share of the uncached cost.
};

// Each count of a store has gained so much a second. The key is its name in client/stats_fields.cc.
using StoreRates = std::map<std::string, double>;

struct TopReading {
  Stats stats;
  bool priced = false;  // Every store has prices.
  CostRates recent;
  CostRates since_start;
  Duration behind{};              // The oldest write that some store lacks is so old.
  std::vector<StoreRates> rates;  // Each of `stats.stores` has its rates since the last reading.
};

// The result is in the unit of the prices, which are of a million requests. A month has 30 days.
inline double PerMonth(double cost_per_second) { return cost_per_second * 30 * 24 * 3600 / 1e6; }

class TopMeter {
 public:
  // TopReading::recent covers about `window`, once the daemon has been watched for so long.
  explicit TopMeter(Duration window) : window_(window) {}

  // `stats` were asked for at `asked`, and came at `answered`. The first reading of a daemon, also
  // of one that has restarted, gives its averages since it started.
  TopReading Add(Stats stats, Time asked, Time answered);

 private:
  struct Sample {
    Duration uptime{};
    Totals totals;
  };

  bool IsSameRun(const Stats& stats, Time asked) const;

  const Duration window_;
  std::deque<Sample> samples_;  // The oldest comes first.
  Stats last_;
  Time last_answered_;
};

}  // namespace weir::cli
