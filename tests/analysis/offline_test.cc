#include <gtest/gtest.h>
#include <rapidcheck.h>

#include <cstdlib>

#include "analysis/offline/algorithms.h"
#include "analysis/simulator/simulated_cache.h"
#include "policies/registry.h"
#include "tests/analysis/optimum.h"

namespace weir {
namespace {

constexpr uint32_t kKeys = 5;

struct Case {
  std::vector<TraceEvent> events;
  CacheModel model;

  Future future() const { return {events, kKeys}; }
  double Optimum(Bypass bypass) const { return OptimalCost(events, model, bypass); }
  double Uncached() const { return OptimalCost(events, WithCapacity(0), Bypass::kAllowed); }
  CacheModel WithCapacity(uint64_t capacity) const {
    CacheModel other = model;
    other.capacity = capacity;
    return other;
  }
  double Online(std::string_view name, uint64_t capacity) const {
    const std::unique_ptr<EvictionPolicy> policy = MakeEvictionPolicy(name, 1);
    SimulatedCache cache(WithCapacity(capacity), *policy, kKeys);
    for (const TraceEvent& event : events) cache.Apply(event);
    return cache.Finish().cost;
  }
};

int Between(int least, int most) {
  return *rc::gen::resize(100, rc::gen::inRange(least, most + 1));
}

// Every key fits in the cache.
Case AnyCase(int max_size) {
  std::vector<uint64_t> sizes(kKeys);
  for (uint64_t& size : sizes) size = Between(1, max_size);
  Case made = {.events = std::vector<TraceEvent>(Between(1, 20))};
  for (TraceEvent& event : made.events) {
    event.key = Between(0, kKeys - 1);
    event.size = sizes[event.key];
    event.write = Between(0, 1) == 1;
  }
  made.model = {.capacity = static_cast<uint64_t>(Between(max_size, 3 * max_size)),
                .write = {.price = static_cast<double>(Between(0, 12))},
                .write_miss = Between(0, 1) == 1 ? WriteMiss::kLoad : WriteMiss::kFree};
  return made;
}

// The model in which the paper's ratios are proved.
Case PapersCase(int max_size) {
  Case made = AnyCase(max_size);
  made.model.write_miss = WriteMiss::kLoad;
  return made;
}

// RC_PARAMS in the environment chooses another seed or more cases.
void Check(void (*property)()) {
  ::setenv("RC_PARAMS", "seed=1 max_success=300", /*overwrite=*/0);
  EXPECT_TRUE(rc::check(property));
}

TEST(LowerBound, IsNeverAboveTheOptimum) {
  Check([] {
    const Case c = AnyCase(3);
    RC_ASSERT(LowerBound(c.future(), c.model).cost <= c.Optimum(Bypass::kAllowed));
  });
}

TEST(Offline, IsOptimalWhenEverythingFits) {
  Check([] {
    Case c = AnyCase(3);
    c.model.capacity = uint64_t{3} * kKeys;
    const double optimum = c.Optimum(Bypass::kAllowed);
    RC_ASSERT(LowerBound(c.future(), c.model).cost == optimum);
    RC_ASSERT(FurthestInFuture(c.future(), c.model).cost == optimum);
    c.model.capacity *= 2;  // The flow may hold a key twice.
    RC_ASSERT(FlowUpperBound(c.future(), c.model).cost == optimum);
    RC_ASSERT(FlowUpperBound(c.future(), c.model, /*round_size=*/2).cost == optimum);
  });
}

TEST(Schedules, CostFromTheOptimumToNoCache) {
  Check([] {
    const Case c = AnyCase(3);
    const double optimum = c.Optimum(Bypass::kAllowed);
    for (const StoreBill& bill :
         {TwoApproximation(c.future(), c.model), FlowUpperBound(c.future(), c.model),
          FlowUpperBound(c.future(), c.model, /*round_size=*/3)}) {
      RC_ASSERT(bill.cost >= optimum);
      RC_ASSERT(bill.cost <= c.Uncached());
    }
  });
}

TEST(Schedules, AreOptimalForEqualSizesAndOneKindOfSaving) {
  Check([] {
    Case c = AnyCase(1);
    c.model.write_miss = WriteMiss::kFree;
    for (TraceEvent& event : c.events) event.write = c.events.front().write;
    RC_ASSERT(FlowUpperBound(c.future(), c.model).cost == c.Optimum(Bypass::kAllowed));
    RC_ASSERT(TwoApproximation(c.future(), c.model).cost == c.Optimum(Bypass::kAllowed));
  });
}

TEST(Policies, NeverBeatTheOptimumThatCachesEveryMiss) {
  Check([] {
    const Case c = AnyCase(3);
    const double optimum = c.Optimum(Bypass::kForbidden);
    RC_ASSERT(FurthestInFuture(c.future(), c.model).cost >= optimum);
    for (const std::string_view name : EvictionPolicyNames()) {
      RC_ASSERT(c.Online(name, c.model.capacity) >= optimum);
    }
  });
}

TEST(Wall, IsWithinItsCompetitiveRatio) {
  Check([] {
    const Case c = PapersCase(Between(1, 3));
    const uint64_t h = c.model.capacity;
    const uint64_t k = h + Between(0, 3);
    const double limit = static_cast<double>(k) * c.Optimum(Bypass::kForbidden);
    RC_ASSERT(c.Online("wall", k) * static_cast<double>(k - h + 1) <= limit);
    RC_ASSERT(c.Online("wall-hw", k) * static_cast<double>(k - h + 1) <= limit);
  });
}

TEST(FurthestInFuture, HasTheFewestLoadsAndIsWithinOmegaPlusOne) {
  Check([] {
    Case c = PapersCase(1);
    const StoreBill bill = FurthestInFuture(c.future(), c.model);
    RC_ASSERT(bill.cost <= (c.model.write.price + 1) * c.Optimum(Bypass::kForbidden));
    c.model.write.price = 0;
    RC_ASSERT(static_cast<double>(bill.loads) == c.Optimum(Bypass::kForbidden));
  });
}

TEST(TwoApproximation, SavesAtLeastHalfOfWhatTheOptimumDoes) {
  Check([] {
    const Case c = PapersCase(1);
    const double saved = c.Uncached() - TwoApproximation(c.future(), c.model).cost;
    RC_ASSERT(2 * saved >= c.Uncached() - c.Optimum(Bypass::kForbidden));
  });
}

// Holding one key twice leaves no room for the other, until the repair.
TEST(FlowUpperBound, ReusesTheSpaceThatItsRepairFrees) {
  const TraceEvent write = {.write = true};
  const TraceEvent other = {.key = 1};
  const std::vector<TraceEvent> events = {other, write, {}, {}, {}, write, other};
  EXPECT_EQ(FlowUpperBound({events, 2}, {.capacity = 2}).cost, 11);
}

// With two slots the flow can hold the one key twice, for its writeback and for its loads.
TEST(FlowUpperBound, CountsNoSavingTwice) {
  const std::vector<TraceEvent> events = {{.write = true}, {}, {}, {.write = true}};
  const StoreBill bill =
      FlowUpperBound({events, 1}, {.capacity = 2, .write_miss = WriteMiss::kLoad});
  EXPECT_EQ(bill.loads, 1);
  EXPECT_EQ(bill.writebacks, 1);
  EXPECT_EQ(bill.cost, 11);
}

}  // namespace
}  // namespace weir
