#include <gtest/gtest.h>

#include <algorithm>
#include <bit>
#include <map>

#include "analysis/admission/optimal.h"
#include "analysis/offline/algorithms.h"
#include "policies/random.h"
#include "tests/support/memory_source.h"

namespace weir {
namespace {

using Keys = std::vector<uint32_t>;

// Numbered in order of first appearance. Low numbers are drawn more often.
Keys AnyKeys(Random& random, size_t requests, size_t keys) {
  std::map<size_t, uint32_t> numbers;
  Keys trace(requests);
  for (uint32_t& key : trace) {
    key = numbers.try_emplace(random.Below(1 + random.Below(keys)), numbers.size()).first->second;
  }
  return trace;
}

// Tries every content of the cache, as a set of bits, after every request.
double BruteForce(const Keys& trace, int slots, double alpha) {
  std::map<uint32_t, double> best = {{0, 0}};
  for (const uint32_t key : trace) {
    std::map<uint32_t, double> next;
    const auto reach = [&](uint32_t held, double utility) {
      if (std::popcount(held) > slots) return;
      double& known = next.try_emplace(held, utility).first->second;
      known = std::max(known, utility);
    };
    for (const auto& [held, utility] : best) {
      const bool hit = (held >> key & 1) != 0;
      reach(held, utility + (hit ? 1 : 0));
      for (uint32_t out = 0; out < 8 && !hit; ++out) {
        reach((held & ~(1U << out)) | 1U << key, utility - alpha);
      }
    }
    best = next;
  }
  return std::ranges::max_element(best, {}, [](const auto& each) { return each.second; })->second;
}

uint64_t HitsOfMin(const Keys& trace, uint64_t slots) {
  std::vector<TraceEvent> events;
  for (const uint32_t key : trace) events.push_back({.key = key});
  const Future future(events, std::ranges::max(trace) + 1);
  return trace.size() - FurthestInFuture(future, {.capacity = slots}).loads;
}

Workload WorkloadOf(const Keys& trace) {
  std::string csv = "op,key\n";
  for (const uint32_t key : trace) csv += "r," + std::to_string(key) + "\n";
  TraceReader reader = TraceReader::Open(MemoryByteSource(csv), "trace").value();
  return Workload::Load(reader, {}, [](uint64_t /*done*/, uint64_t /*total*/) {}).value();
}

TEST(Mopt, SolvesThePapersExample) {
  const OptimalAdmission optimal({0, 1, 2, 0, 0, 1}, 2);
  EXPECT_EQ(optimal.Solve(0.5).Utility(0.5), 2);    // It bypasses c.
  EXPECT_EQ(optimal.Solve(1.5).Utility(1.5), 0.5);  // And b.
  EXPECT_EQ(optimal.Solve(2).writes, 0);
}

TEST(Mopt, EqualsBruteForce) {
  for (uint64_t seed = 0; seed < 400; ++seed) {
    Random random(seed);
    const Keys trace = AnyKeys(random, 1 + random.Below(24), 7);
    const auto slots = static_cast<int>(1 + random.Below(3));
    const double alpha = static_cast<double>(random.Below(14)) / 4;
    ASSERT_EQ(OptimalAdmission(trace, slots).Solve(alpha).Utility(alpha),
              BruteForce(trace, slots, alpha))
        << seed;
  }
}

TEST(Mopt, LiesBetweenMinWithItsSlotsAndWithOneMore) {
  for (uint64_t seed = 0; seed < 50; ++seed) {
    Random random(seed);
    const Keys trace = AnyKeys(random, 300, 60);
    const uint64_t slots = 1 + random.Below(20);
    const uint64_t hits = OptimalAdmission(trace, slots).Solve(0).hits;
    EXPECT_GE(hits, HitsOfMin(trace, slots)) << seed;
    EXPECT_LE(hits, HitsOfMin(trace, slots + 1)) << seed;
  }
}

TEST(Mopt, FindsTheSmallestAlphaThatFitsABudget) {
  Random random(1);
  const OptimalAdmission optimal(AnyKeys(random, 500, 80), 10);
  for (const uint64_t budget : {0, 1, 5, 10, 11, 30, 50}) {
    const double alpha = optimal.AlphaFor(budget);
    EXPECT_LE(optimal.Solve(alpha).writes, budget);
    EXPECT_GT(optimal.Solve(alpha - 0.001).writes, budget);
  }
  EXPECT_EQ(optimal.AlphaFor(500), 0);
}

TEST(Mopt, EstimatesALongTraceFromASampleAndKeepsItsHottestKeyApart) {
  Random random(1);
  Keys trace = AnyKeys(random, 8000, 1000);
  for (size_t at = 0; at < trace.size(); at += 3) trace[at] = 0;
  const Workload workload = WorkloadOf(trace);
  const OptimalAdmission whole = OptimalAdmission::For(workload, 200).value();
  const OptimalAdmission sample = OptimalAdmission::For(workload, 200, 2000).value();
  EXPECT_TRUE(whole.exact());
  EXPECT_FALSE(sample.exact());
  EXPECT_NEAR(sample.sampled_share(), 0.38, 0.05);
  EXPECT_NEAR(sample.Solve(2).Utility(2) / whole.Solve(2).Utility(2), 1, 0.05);
  EXPECT_EQ(sample.Solve(sample.AlphaFor(0)).writes, 0);
}

}  // namespace
}  // namespace weir
