#include "policies/admission.h"

#include <gtest/gtest.h>

#include <functional>
#include <set>

#include "policies/decayed_counts.h"
#include "policies/history.h"
#include "policies/registry.h"
#include "policies/write_budget.h"

namespace weir {
namespace {

constexpr size_t kSlots = 100;

std::unique_ptr<AdmissionRule> RuleFor(size_t items) {
  std::unique_ptr<AdmissionRule> rule = MakeAdmissionRule(1);
  rule->Resize(items, SIZE_MAX);
  return rule;
}

// An LRU cache behind the rule, whose keys are their handles.
struct Tier {
  void Read(Handle key, double alpha) {
    rule->Request(key);
    if (cached.contains(key)) {
      ++hits;
      return lru->Read(key, {});
    }
    std::vector<AdmissionItem> displaced;
    if (cached.size() == kSlots) displaced.push_back({lru->NextVictim().value()});
    if (!rule->Admit({key}, displaced, alpha)) return;
    if (cached.size() == kSlots) cached.erase(lru->Evict().value());
    lru->Insert(key, {}, false);
    cached.insert(key);
    ++writes;
  }

  // Counts afresh.
  void Run(Handle requests, double alpha, const std::function<size_t(Handle)>& key_at) {
    hits = writes = 0;
    for (Handle at = 0; at < requests; ++at) Read(static_cast<Handle>(key_at(at)), alpha);
  }

  std::unique_ptr<AdmissionRule> rule = RuleFor(kSlots);
  std::unique_ptr<EvictionPolicy> lru = MakeLru();
  std::set<Handle> cached;
  int hits = 0;
  int writes = 0;
};

TEST(Admission, TakesAllAtAlphaZeroAndNothingAtInfinity) {
  Tier tier;
  tier.Run(1000, HUGE_VAL, [](Handle at) { return at % 10; });
  EXPECT_EQ(tier.writes, 0);
  tier.Run(1000, 0, [](Handle at) { return at; });
  EXPECT_EQ(tier.writes, 1000);
}

TEST(Admission, KeepsHotKeysAndWritesLittleThroughAScan) {
  Tier tier;
  tier.Run(2000, 2, [](Handle at) { return at % 80; });
  tier.Run(10'000, 2, [](Handle at) { return 1000 + at; });
  EXPECT_LT(tier.writes, 20);
  tier.Run(80, 2, [](Handle at) { return at; });
  EXPECT_EQ(tier.hits, 80);
}

TEST(Admission, FollowsAHotSetThatMoves) {
  Tier tier;
  Random random(1);
  for (size_t phase = 0; phase < 4; ++phase) {
    tier.Run(5000, 2, [&](Handle /*at*/) { return 100 * phase + random.Below(90); });
    EXPECT_GT(tier.hits, 4000) << phase;
    EXPECT_LT(tier.writes, 200) << phase;
  }
}

TEST(Admission, LearnsToTakeKeysAtOnceWhileTheyComeInBurstsAndThenToStop) {
  Tier tier;
  tier.Run(6000, 2, [](Handle at) { return at / 6; });
  EXPECT_GT(tier.hits, 4900);  // Of 5,000. Waiting for a count over alpha would give 3,000.
  tier.Run(6000, 2, [](Handle at) { return 1000 + at; });
  EXPECT_LT(tier.writes, 300);
}

TEST(Admission, DoesNotChurnAmongEqualKeys) {
  Tier tier;
  Random random(1);
  tier.Run(30'000, 1, [&](Handle /*at*/) { return random.Below(5 * kSlots); });
  EXPECT_GT(tier.hits - tier.writes, 4000);  // Any full cache has about 6,000 hits.
}

TEST(Admission, WeighsHitsAndWritesByTheByte) {
  const std::unique_ptr<AdmissionRule> rule = RuleFor(kSlots);
  for (int i = 0; i < 12; ++i) rule->Request(i % 2);
  for (int i = 0; i < 100; ++i) ASSERT_TRUE(rule->Admit({0, 100}, {}, 2));
  EXPECT_FALSE(rule->Admit({0, 1000}, {}, 2));
  EXPECT_FALSE(rule->Admit({0, 100}, {{{1, 100}}}, 2));
  EXPECT_TRUE(rule->Admit({0, 100}, {{{1, 1000}}}, 2));
  EXPECT_TRUE(rule->Admit({0, 100}, {{{1, 100}, {2, 100}, {3, 100}, {4, 100}}}, 2));
}

TEST(Admission, KeepsWithinItsMemoryAsTheTierChanges) {
  const std::unique_ptr<AdmissionRule> rule = MakeAdmissionRule(1);
  Random random(1);
  size_t most = 0;
  for (int round = 0; round < 200; ++round) {
    const size_t items = random.Below(size_t{1} << random.Below(12));
    const size_t max_bytes = random.Below(40'000);
    rule->Resize(items, max_bytes);
    for (int i = 0; i < 200; ++i) {
      ASSERT_LE(rule->bytes(), std::min(max_bytes, items * AdmissionRule::kMaxBytesPerItem));
      const uint64_t key = random.Below(5000);
      rule->Request(key);
      rule->Admit({key}, {}, 1);
    }
    most = std::max(most, rule->bytes());
  }
  EXPECT_GT(most, 10'000);
}

TEST(DecayedCounts, HalveOverEachHalfLifeAndOutlastKeysSeenOnce) {
  DecayedCounts counts(1);
  counts.SetTimeUnit(10'000);
  counts.Limit(256);
  for (int i = 0; i < 200; ++i) counts.Add(ShortKey(1));
  const DecayedCounts::Counts before = counts.Of(ShortKey(1));
  for (int i = 0; i < 40'000; ++i) counts.Add(ShortKey(2 + i));
  const DecayedCounts::Counts after = counts.Of(ShortKey(1));
  EXPECT_NEAR(before[3], 200, 60);
  EXPECT_NEAR(after[0] / before[0], 1.0 / 16, 0.001);
  EXPECT_NEAR(after[1] / before[1], 1.0 / 2, 0.001);
  EXPECT_EQ(counts.Of(ShortKey(2))[3], 0);
}

TEST(WriteBudget, IsSpentButNotExceeded) {
  for (const double per_request : {0.01, 0.05, 0.3}) {
    Tier tier;
    WriteBudget budget(per_request, kSlots);
    Random random(1);
    for (int now = 0; now < 20'000; ++now) {
      const int before = tier.writes;
      tier.Read(static_cast<Handle>(random.Below(1 + random.Below(1000))), budget.Alpha(now));
      budget.Spend(tier.writes - before, now);
      ASSERT_LE(tier.writes, per_request * now + budget.burst() + 1);
    }
    EXPECT_GT(tier.writes, 0.95 * per_request * 20'000);
  }
}

TEST(WriteBudget, SavesNoMoreThanItsBurstWhileIdle) {
  WriteBudget budget(10, 1000);
  budget.Spend(80, 0);
  EXPECT_GT(budget.Alpha(1), 0);
  EXPECT_EQ(budget.Alpha(1e6), 0);
  budget.Spend(100, 1e6);
  EXPECT_EQ(budget.Alpha(1e6), HUGE_VAL);
}

}  // namespace
}  // namespace weir
