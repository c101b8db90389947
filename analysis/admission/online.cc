#include "analysis/admission/online.h"

#include <cmath>

#include "base/status.h"
#include "policies/admission.h"
#include "policies/handle_lists.h"
#include "policies/random.h"
#include "policies/write_budget.h"

namespace weir {
namespace {

constexpr size_t kCoinSides = size_t{1} << 32;
constexpr int kCoinBisections = 12;
// To the controller, a workload's requests are evenly spread over a day.
constexpr double kWorkloadSeconds = 86'400;

struct MissCounter {
  void Request(Handle /*key*/) {}
  bool Admit(Handle key, Handle /*victim*/) {
    if (++misses[key] < nth) return false;
    misses[key] = 0;
    return true;
  }

  uint8_t nth;
  std::vector<uint8_t> misses;  // The index is the key.
};

struct Coin {
  void Request(Handle /*key*/) {}
  bool Admit(Handle /*key*/, Handle /*victim*/) {
    const bool admit =
        left > 0 && static_cast<double>(random.Below(kCoinSides)) < chance * kCoinSides;
    left -= admit ? 1 : 0;
    return admit;
  }

  double chance;
  uint64_t left;
  Random random;
};

struct FixedAlpha {
  FixedAlpha(uint64_t slots, uint64_t seed, double fixed)
      : rule(MakeAdmissionRule(seed)), alpha(fixed) {
    rule->Resize(slots, SIZE_MAX);
  }

  void Request(Handle key) { rule->Request(key); }
  bool Admit(Handle key, Handle victim) {
    const AdmissionItem displaced = {victim};
    return rule->Admit({key}, std::span(&displaced, victim == kNoHandle ? 0 : 1), alpha);
  }

  std::unique_ptr<AdmissionRule> rule;
  double alpha;
};

struct MovingAlpha {
  void Request(Handle key) {
    inner.Request(key);
    now += seconds_per_request;
  }
  bool Admit(Handle key, Handle victim) {
    inner.alpha = left > 0 ? budget.Alpha(now) : HUGE_VAL;
    if (!inner.Admit(key, victim)) return false;
    budget.Spend(1, now);
    --left;
    return true;
  }

  FixedAlpha inner;
  WriteBudget budget;
  uint64_t left;
  double seconds_per_request;
  double now = 0;
};

}  // namespace

template <typename Rule>
absl::StatusOr<Tally> OnlineAdmission::Run(Rule rule) const {
  Tally tally;
  HandleLists links;
  HandleList queue;
  std::vector<bool> cached(workload_.summary().keys);
  const auto drop = [&](Handle key) {
    links.Unlink(queue, key);
    cached[key] = false;
  };
  WEIR_RETURN_IF_ERROR(workload_.Replay([&](std::span<const TraceEvent> batch) {
    for (const TraceEvent& event : batch) {
      rule.Request(event.key);
      const bool hit = cached[event.key];
      const Handle victim = hit ? event.key : queue.size < slots_ ? kNoHandle : queue.oldest;
      if (!hit && !rule.Admit(event.key, victim)) continue;
      ++(hit ? tally.hits : tally.writes);
      if (victim != kNoHandle) drop(victim);
      links.Append(queue, event.key);
      cached[event.key] = true;
    }
  }));
  return tally;
}

absl::StatusOr<Tally> OnlineAdmission::AtMiss(uint8_t nth) const {
  return Run(MissCounter{nth, std::vector<uint8_t>(workload_.summary().keys)});
}

// Finds a chance that makes just enough writes. The few too many are left out at the end.
absl::StatusOr<Tally> OnlineAdmission::AtRandom(uint64_t writes) const {
  double low = static_cast<double>(writes) / static_cast<double>(workload_.summary().requests) / 2;
  double high = 1;
  for (int i = 0; i < kCoinBisections && writes > 0; ++i) {
    const double middle = std::sqrt(low * high);
    WEIR_ASSIGN_OR_RETURN(const Tally tally, Run(Coin{middle, writes, Random(seed_)}));
    (tally.writes == writes ? high : low) = middle;
  }
  return Run(Coin{high, writes, Random(seed_)});
}

absl::StatusOr<Tally> OnlineAdmission::ByRule(double alpha) const {
  return Run(FixedAlpha(slots_, seed_, alpha));
}

absl::StatusOr<Tally> OnlineAdmission::ByBudget(uint64_t writes) const {
  if (writes == 0) return Tally{};
  return Run(MovingAlpha{
      .inner = FixedAlpha(slots_, seed_, 0),
      .budget = WriteBudget(static_cast<double>(writes) / kWorkloadSeconds, slots_),
      .left = writes,
      .seconds_per_request = kWorkloadSeconds / static_cast<double>(workload_.summary().requests)});
}

}  // namespace weir
