#pragma once

#include "analysis/simulator/model.h"
#include "analysis/simulator/workload.h"

namespace weir {

// Runs an LRU cache behind each rule that knows only the past. Every request is a read, and every
// key takes a slot.
class OnlineAdmission {
 public:
  // `workload` must outlive this.
  OnlineAdmission(const Workload& workload, uint64_t slots, uint64_t seed)
      : workload_(workload), slots_(slots), seed_(seed) {}

  // Admits a key at its `nth` miss since it was last cached.
  absl::StatusOr<Tally> AtMiss(uint8_t nth) const;
  // Tosses a coin that is weighted to make so many writes, if any coin can.
  absl::StatusOr<Tally> AtRandom(uint64_t writes) const;
  // Follows the daemon's rule.
  absl::StatusOr<Tally> ByRule(double alpha) const;
  // Does the same, with the daemon's controller moving alpha to spread `writes` over the workload.
  absl::StatusOr<Tally> ByBudget(uint64_t writes) const;

 private:
  // `rule` has Request(key), and Admit(key, victim) for a miss; `victim` is kNoHandle if none.
  template <typename Rule>
  absl::StatusOr<Tally> Run(Rule rule) const;

  const Workload& workload_;
  const uint64_t slots_;
  const uint64_t seed_;
};

}  // namespace weir
