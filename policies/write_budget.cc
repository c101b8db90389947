#include "policies/write_budget.h"

#include <algorithm>
#include <limits>

namespace weir {
namespace {

// A larger burst lets a quiet hour pay for a busy one; a smaller one settles sooner.
constexpr double kBurstShareOfTier = 0.1;
constexpr double kMaxBurstSeconds = 3600;

}  // namespace

WriteBudget::WriteBudget(double bytes_per_second, uint64_t tier_bytes)
    : bytes_per_second_(bytes_per_second),
      burst_(std::min(kBurstShareOfTier * static_cast<double>(tier_bytes),
                      kMaxBurstSeconds * bytes_per_second)) {}

double WriteBudget::Alpha(double now) const {
  const double debt = DebtAt(now);
  if (debt >= burst_) return std::numeric_limits<double>::infinity();
  // Were it above 0 for any debt, the debt would often run out, and budget would go unspent.
  return std::max(0.0, debt - burst_ / 2) / (burst_ - debt);
}

void WriteBudget::Spend(uint64_t bytes, double now) {
  debt_ = DebtAt(now) + static_cast<double>(bytes);
  time_ = now;
}

double WriteBudget::DebtAt(double now) const {
  return debt_ > 0 ? std::max(0.0, debt_ - (now - time_) * bytes_per_second_) : 0;
}

}  // namespace weir
