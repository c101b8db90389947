#pragma once

#include <deque>
#include <string>
#include <vector>

#include "base/stats.h"
#include "client/totals.h"

// Turns a series of readings of a daemon's counters into the rates that `weir top` shows.

namespace weir::cli {

// What all stores together were asked to do in a span of time.
struct CostRates {
  Duration span{};
  double cost = 0;  // A second, as is the next.
  double uncached_cost = 0;
  double saving = 0;  // A share.
};

// Each a second.
struct StoreRates {
  double hits = 0;
  double misses = 0;
  double loads = 0;
  double writebacks = 0;
  double writes_absorbed = 0;
  double writes_refused = 0;
  double errors = 0;
};

struct TopReading {
  Stats stats;
  bool priced = false;  // Every store is.
  CostRates recent;
  CostRates since_start;
  Duration behind{};              // The age of the oldest write that some store lacks.
  std::vector<StoreRates> rates;  // Of each of `stats.stores`, since the last reading.
};

// In the unit of the prices, which are of a million requests. A month has 30 days.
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
  std::deque<Sample> samples_;  // Oldest first.
  Stats last_;
  Time last_answered_;
};

}  // namespace weir::cli
