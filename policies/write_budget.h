#pragma once

#include <cstdint>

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
  WriteBudget(double bytes_per_second, uint64_t tier_bytes);

  // To pass to AdmissionRule::Admit(). Infinite while nothing may be written.
  double Alpha(double now) const;
  void Spend(uint64_t bytes, double now);

  double burst() const { return burst_; }

 private:
  double DebtAt(double now) const;

  double bytes_per_second_;
  double burst_;
  double debt_ = 0;
  double time_ = 0;  // Of debt_.
};

}  // namespace weir
