#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>

namespace weir {

// Moves alpha so that a tier writes as much as its budget allows, and no more.
//
// Writes run up a debt, which the budget pays off. Alpha is 0 up to a debt of half of `burst`, and
// grows without bound as the debt nears all of it. So it settles wherever writes match the budget,
// and over any stretch of time they exceed it by at most `burst` and one write.
//
// Times are in seconds from any origin, and never go back. It is not thread-safe.
class WriteBudget {
 public:
  // For a tier of `tier_bytes`. Both figures are positive.
  WriteBudget(double bytes_per_second, uint64_t tier_bytes)
      : bytes_per_second_(bytes_per_second),
        burst_(std::min(kBurstShareOfTier * static_cast<double>(tier_bytes),
                        kMaxBurstSeconds * bytes_per_second)) {}

  // To pass to AdmissionRule::Admit(). Infinite while nothing may be written.
  double Alpha(double now) const {
    const double debt = DebtAt(now);
    if (debt >= burst_) return std::numeric_limits<double>::infinity();
    // Were it above 0 for any debt, the debt would often run out, and budget would go unspent.
    return std::max(0.0, debt - burst_ / 2) / (burst_ - debt);
  }

  void Spend(uint64_t bytes, double now) {
    debt_ = DebtAt(now) + static_cast<double>(bytes);
    time_ = now;
  }

  double burst() const { return burst_; }

 private:
  // A larger burst lets a quiet hour pay for a busy one; a smaller one settles sooner.
  static constexpr double kBurstShareOfTier = 0.1;
  static constexpr double kMaxBurstSeconds = 3600;

  double DebtAt(double now) const {
    return debt_ > 0 ? std::max(0.0, debt_ - (now - time_) * bytes_per_second_) : 0;
  }

  double bytes_per_second_;
  double burst_;
  double debt_ = 0;
  double time_ = 0;  // Of debt_.
};

}  // namespace weir
