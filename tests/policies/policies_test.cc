#include <gtest/gtest.h>

#include <map>
#include <set>

#include "policies/history.h"
#include "policies/random.h"
#include "policies/rank_tree.h"
#include "policies/registry.h"
#include "tests/policies/literal_wall.h"

namespace weir {
namespace {

using Victims = std::vector<Handle>;

Victims Drain(EvictionPolicy& policy) {
  Victims victims;
  while (const std::optional<Handle> victim = policy.Evict()) victims.push_back(*victim);
  return victims;
}

// A cache of so many equal entries, whose keys are their handles.
class SlotCache {
 public:
  SlotCache(std::string_view policy, size_t slots)
      : policy_(MakeEvictionPolicy(policy, 1)), slots_(slots) {}

  // Whether it was a hit.
  bool Access(Handle key, bool write = false) {
    const EntryFacts facts = {.key_hash = key, .size = 100, .read_cost = 1, .write_cost = 10};
    if (cached_.contains(key)) {
      write ? policy_->Write(key, facts) : policy_->Read(key, facts);
      return true;
    }
    if (cached_.size() == slots_) cached_.erase(policy_->Evict().value());
    policy_->Insert(key, facts, write);
    cached_.insert(key);
    return false;
  }

  EvictionPolicy& policy() { return *policy_; }

 private:
  const std::unique_ptr<EvictionPolicy> policy_;
  const size_t slots_;
  std::set<Handle> cached_;
};

// Sends every kind of event, with sizes and costs that change and may be extreme, while the number
// of entries swells and shrinks. Audits as it goes.
Victims RunAtRandom(std::string_view name, uint64_t seed) {
  const std::unique_ptr<EvictionPolicy> policy = MakeEvictionPolicy(name, seed);
  Random random(seed);
  const std::vector<double> costs = {0, 1e-9, 1, 1, 10, 1e9};
  std::set<Handle> cached;
  Victims victims;
  for (size_t step = 0; step < 20'000; ++step) {
    const auto handle = static_cast<Handle>(random.Below(300));
    const EntryFacts facts = {.key_hash = handle + 300 * random.Below(3),
                              .size = 1 + random.Below(size_t{1} << random.Below(25)),
                              .read_cost = costs[random.Below(costs.size())],
                              .write_cost = costs[random.Below(costs.size())]};
    const size_t event = random.Below(8);
    if (cached.insert(handle).second) {
      policy->Insert(handle, facts, event < 4);
    } else if (event == 0) {
      policy->Remove(handle);
      cached.erase(handle);
    } else if (event == 1) {
      policy->Cleaned(handle, facts);
    } else {
      event < 5 ? policy->Read(handle, facts) : policy->Write(handle, facts);
    }
    while (cached.size() > step / 2000 % 4 * 50) {
      const Handle foreseen = policy->NextVictim().value();
      victims.push_back(policy->Evict().value());
      EXPECT_TRUE(victims.back() == foreseen || name == "learned");
      EXPECT_EQ(cached.erase(victims.back()), 1);
    }
    if (step % 16 == 0) {
      EXPECT_EQ(policy->Audit(cached.size()), absl::OkStatus()) << "at step " << step;
      EXPECT_LE(policy->HistoryBytes(), policy->MaxHistoryBytesPerEntry() * cached.size());
    }
  }
  const Victims rest = Drain(*policy);
  EXPECT_EQ(std::multiset(rest.begin(), rest.end()), std::multiset(cached.begin(), cached.end()));
  return victims;
}

TEST(EveryPolicy, KeepsItsInvariantsAndRepeatsFromASeed) {
  for (const std::string_view name : EvictionPolicyNames()) {
    SCOPED_TRACE(name);
    EXPECT_EQ(RunAtRandom(name, 7), RunAtRandom(name, 7));
  }
}

// Leaves every tenth of 3,000 entries, perhaps moves those to the lowest handles, and adds more.
// Gives the keys in the order of their eviction.
Victims VictimsAfterThinning(std::string_view name, bool move) {
  const std::unique_ptr<EvictionPolicy> policy = MakeEvictionPolicy(name, 1);
  const auto facts = [](Handle key) { return EntryFacts{key, 1 + key % 7, 1, 10}; };
  std::map<Handle, Handle> keys;
  for (Handle key = 0; key < 3000; ++key) policy->Insert(key, facts(key), key % 3 == 0);
  for (Handle key = 0; key < 3000; key += 7) policy->Read(key, facts(key));
  for (Handle key = 0; key < 3000; ++key) {
    if (key % 10 != 9) policy->Remove(key);
  }
  policy->NextVictim();
  for (Handle key = 9; key < 3000; key += 10) {
    if (move) policy->Move(key, key / 10, facts(key), key % 3 == 0);
    keys[move ? key / 10 : key] = key;
  }
  if (move) policy->Truncate(300);
  EXPECT_EQ(policy->Audit(300), absl::OkStatus());
  for (const auto& [handle, key] : keys) {
    if (key % 4 == 1) policy->Read(handle, facts(key));
  }
  for (Handle key = 3000; key < 3100; ++key) policy->Insert(keys[key] = key, facts(key), false);
  EXPECT_EQ(policy->Audit(400), absl::OkStatus());
  Victims victims = Drain(*policy);
  for (Handle& victim : victims) victim = keys.at(victim);
  return victims;
}

TEST(EveryPolicy, KeepsItsOrderWhenEntriesMoveToLowerHandles) {
  for (const std::string_view name : EvictionPolicyNames()) {
    SCOPED_TRACE(name);
    EXPECT_EQ(VictimsAfterThinning(name, true), VictimsAfterThinning(name, false));
  }
}

TEST(EveryPolicy, FailsAnAuditOfTheWrongCount) {
  for (const std::string_view name : EvictionPolicyNames()) {
    SlotCache cache(name, 4);
    cache.Access(0);
    EXPECT_FALSE(cache.policy().Audit(2).ok()) << name;
  }
}

TEST(Registry, HasNoPolicyForAnUnknownName) { EXPECT_EQ(MakeEvictionPolicy("mru", 0), nullptr); }

// Sizes are powers of two, so both sides compute exactly and must agree even on ties.
void ExpectLiteralVictims(std::string_view name, CreditRules rules, uint64_t seed) {
  const std::unique_ptr<EvictionPolicy> policy = MakeEvictionPolicy(name, 0);
  LiteralWall literal(rules);
  Random random(seed);
  std::map<Handle, EntryFacts> cached;
  for (int step = 0; step < 2000; ++step) {
    const auto handle = static_cast<Handle>(random.Below(24));
    const bool write = random.Below(3) == 0;
    const EntryFacts fresh = {.size = uint64_t{1} << random.Below(4),
                              .read_cost = static_cast<double>(handle % 3),
                              .write_cost = static_cast<double>(handle % 4 * 5)};
    if (!cached.contains(handle)) {
      if (cached.size() == 12) {
        const Handle victim = literal.Evict();
        ASSERT_EQ(policy->Evict(), victim) << name << ", seed " << seed << ", step " << step;
        cached.erase(victim);
      }
      policy->Insert(handle, cached[handle] = fresh, write);
    } else if (write) {
      policy->Write(handle, cached[handle] = fresh);
    } else if (random.Below(4) > 0) {
      policy->Read(handle, cached[handle]);
    } else {
      policy->Cleaned(handle, cached[handle]);
      literal.Cleaned(handle);
      continue;
    }
    literal.Access(handle, cached[handle], write);
  }
}

TEST(CreditPolicies, EvictAsThePapersPseudocodeDoes) {
  using enum WritebackCredit;
  for (uint64_t seed = 0; seed < 20; ++seed) {
    ExpectLiteralVictims("wall", {kSpentFirst, false}, seed);
    ExpectLiteralVictims("wall-hw", {kSpentLast, false}, seed);
    ExpectLiteralVictims("wall-f", {kSpentLast, true}, seed);
    ExpectLiteralVictims("gds", {kNone, false}, seed);
    ExpectLiteralVictims("gdsf", {kNone, true}, seed);
  }
}

TEST(Wall, TellsSmallCreditsApartAfterTheRentHasGrownHuge) {
  const std::unique_ptr<EvictionPolicy> wall = MakeEvictionPolicy("wall", 0);
  for (int i = 0; i < 1000; ++i) {
    wall->Insert(0, {.read_cost = 1e15}, false);
    wall->Insert(1, {.read_cost = 1}, false);
    Drain(*wall);
  }
  for (const Handle handle : {3, 1, 2}) wall->Insert(handle, {.read_cost = 1.0 * handle}, false);
  EXPECT_EQ(Drain(*wall), (Victims{1, 2, 3}));
}

TEST(Wall, DropsTheRankOfAnEntryThatGrows) {
  const std::unique_ptr<EvictionPolicy> wall = MakeEvictionPolicy("wall", 0);
  wall->Insert(0, {.size = 10}, false);
  wall->Insert(1, {.size = 1}, false);
  wall->Read(1, {.size = 100});
  EXPECT_EQ(Drain(*wall), (Victims{1, 0}));
}

TEST(RankTree, KeepsRecencyWhenItsStampsRunOut) {
  RankTree tree(/*max_stamp=*/64);
  for (Handle handle = 0; handle < 10; ++handle) tree.Push(handle, 1);
  for (Handle turn = 0; turn < 1000; turn += 2) {
    tree.Touch(turn % 10, 1);
    ASSERT_EQ(tree.Top(), (turn + 1) % 10);
    tree.Erase((turn + 1) % 10);
    tree.Push((turn + 1) % 10, 1);
    ASSERT_EQ(tree.Audit(10, 1), absl::OkStatus());
  }
}

TEST(RankTree, AgreesWithASortedSetThroughSeveralTiers) {
  RankTree tree;
  std::map<Handle, std::pair<double, int>> ranks;
  std::map<std::pair<double, int>, Handle> order;
  Random random(1);
  for (int step = 0; step < 50'000; ++step) {
    const auto handle = static_cast<Handle>(random.Below(1 + step / 8));
    const auto level = static_cast<double>(random.Below(50));
    const auto known = ranks.extract(handle);
    if (known) order.erase(known.mapped());
    if (known && step % 3 == 0) {
      tree.Erase(handle);
    } else {
      known ? tree.Touch(handle, level) : tree.Push(handle, level);
      order[ranks[handle] = {level, step}] = handle;
    }
    if (step % 1000 == 0) tree.Rebase(0);
    ASSERT_TRUE(order.empty() || tree.Top() == order.begin()->second) << step;
  }
  EXPECT_EQ(tree.Audit(order.size(), 0), absl::OkStatus());
}

TEST(Sieve, SparesAVisitedEntryOnceWithoutMovingIt) {
  SlotCache cache("sieve", 4);
  for (const Handle key : {0, 1, 2, 3, 0, 2}) cache.Access(key);
  EXPECT_EQ(Drain(cache.policy()), (Victims{1, 3, 0, 2}));
}

// Hits on 40 hot keys in the last half of a run, between which 3 cold keys pass, with 100 slots.
double HotHitShare(std::string_view policy, bool write_hot, bool write_cold) {
  constexpr Handle kRounds = 8000;
  SlotCache cache(policy, 100);
  Random random(3);
  int hits = 0;
  for (Handle round = 0; round < kRounds; ++round) {
    const bool hit = cache.Access(static_cast<Handle>(random.Below(40)), write_hot);
    hits += hit && round >= kRounds / 2 ? 1 : 0;
    for (Handle cold = 0; cold < 3; ++cold) cache.Access(40 + 3 * round + cold, write_cold);
  }
  return 2.0 * hits / kRounds;
}

TEST(S3Fifo, KeepsHotKeysThroughAScan) {
  EXPECT_LT(HotHitShare("lru", false, false), 0.6);
  EXPECT_GT(HotHitShare("s3-fifo", false, false), 0.95);
}

TEST(Learned, GivesNoCreditToWritesThatAreNeverRepeated) {
  EXPECT_LT(HotHitShare("wall", false, true), 0.2);
  EXPECT_GT(HotHitShare("learned", false, true), 0.95);
}

TEST(Learned, KeepsPartOfALoopThatIsLargerThanTheCache) {
  SlotCache cache("learned", 200);
  int hits = 0;
  for (Handle step = 0; step < 20'000; ++step) hits += cache.Access(step % 400) ? 1 : 0;
  EXPECT_GT(hits, 8000);  // LRU has none, and no policy has over 10,000.
}

TEST(History, FindsItsNotesAsItGrowsAndShrinks) {
  History history(1);
  history.Limit(100'000);
  for (uint32_t i = 0; i < 1000; ++i) history.Add({.key = ShortKey(i), .time = i});
  history.Limit(5000);
  ASSERT_EQ(history.Audit(5000), absl::OkStatus());
  int found = 0;
  for (uint32_t i = 0; i < 1000; ++i) {
    const std::optional<KeyNote> note = history.Take(ShortKey(i));
    found += note && note->time == i ? 1 : 0;
    EXPECT_FALSE(history.Take(ShortKey(i)));
  }
  EXPECT_GT(found, 990);  // A bucket may overflow.
}

}  // namespace
}  // namespace weir
