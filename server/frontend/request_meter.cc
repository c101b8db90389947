#include "server/frontend/request_meter.h"

#include <algorithm>
#include <map>

namespace weir {
namespace {

std::string_view OrDefault(std::string_view store) { return store.empty() ? kDefaultStore : store; }

}  // namespace

std::string_view RequestMeter::LabelOf(std::string_view store) const {
  const auto found = std::find(stores_.begin(), stores_.end(), OrDefault(store));
  return found == stores_.end() ? std::string_view() : *found;
}

std::string_view RequestMeter::LabelOf(std::span<const Operation> operations) const {
  if (operations.empty()) return {};
  const std::string_view store = OrDefault(operations.front().store);
  for (const Operation& operation : operations.subspan(1)) {
    if (OrDefault(operation.store) != store) return {};
  }
  return LabelOf(store);
}

void RequestMeter::Count(std::string_view label, std::string_view op, absl::StatusCode code,
                         Duration duration, uint64_t times) {
  const MutexLock lock(mutex_);
  Series& series = series_[{label, op}];
  series.by_code[static_cast<size_t>(code)] += times;
  series.durations.Observe(duration, times);
}

std::vector<RequestStats> RequestMeter::Collect(std::span<const RequestMeter* const> threads) {
  std::map<StoreAndOp, Series> sums;
  for (const RequestMeter* thread : threads) {
    const MutexLock lock(thread->mutex_);
    for (const auto& [key, series] : thread->series_) {
      Series& sum = sums[key];
      for (size_t code = 0; code < kCodes; ++code) sum.by_code[code] += series.by_code[code];
      sum.durations += series.durations;
    }
  }
  std::vector<RequestStats> collected;
  for (const auto& [key, sum] : sums) {
    collected.push_back({std::string(key.first), std::string(key.second), {}, sum.durations});
    for (size_t code = 0; code < kCodes; ++code) {
      if (sum.by_code[code] == 0) continue;
      collected.back().outcomes.push_back({static_cast<absl::StatusCode>(code), sum.by_code[code]});
    }
  }
  return collected;
}

}  // namespace weir
