// What a client sees while nothing fails.

#include "base/checksum.h"
#include "base/coding.h"
#include "tests/cache/cache_fixture.h"

namespace weir::test {
namespace {

using Requests = CacheTest;

TEST_F(Requests, PlainWritesLoadNothingAndAbsenceIsCached) {
  ASSERT_OK(node_.Start());
  EXPECT_OK(node_.Put("a", ""));
  EXPECT_OK(node_.Run(DeleteOp("b")).status);
  EXPECT_EQ(node_.Get("a"), "");
  EXPECT_EQ(node_.Get("b"), "<none>");
  EXPECT_EQ(database_.loads, 0);
  EXPECT_EQ(node_.Get("c"), "<none>");
  EXPECT_EQ(node_.Get("c"), "<none>");
  EXPECT_EQ(database_.loads, 1);
}

TEST_F(Requests, ConcurrentMissesShareOneLoadThoughTheFirstGivesUp) {
  database_.rows["k"] = "v";
  ASSERT_OK(node_.Start());
  faults().hold_load_answers = true;
  const auto first = node_.Begin({GetOp("k")}, {.deadline = loop_.Now() + 1ms});
  const auto second = node_.Begin({GetOp("k")});
  loop_.RunFor(1s);
  store_.connection.Release();
  EXPECT_EQ(Show(node_.Wait(second)->front()), "v");
  EXPECT_TRUE(absl::IsDeadlineExceeded(node_.Wait(first)->front().status));
  EXPECT_EQ(database_.loads, 1);
}

TEST_F(Requests, SteadyMissesOfASlowStoreWaitLittleLongerThanOneLoad) {
  ASSERT_OK(node_.Start());
  faults().load_latency = 100ms;
  constexpr int kWarmUp = 200;
  Duration longest{};
  int answered = 0;
  for (int i = 0; i < 1000; ++i) {
    node_.Execute({GetOp(std::to_string(i))}, {}, [&, i, start = loop_.Now()](const Results&) {
      ++answered;
      if (i >= kWarmUp) longest = std::max(longest, loop_.Now() - start);
    });
    loop_.RunFor(2ms);
  }
  ASSERT_TRUE(loop_.RunUntil([&] { return answered == 1000; }));
  EXPECT_LT(longest, 135ms);  // A quarter of a load is the interval between four calls.
}

TEST_F(Requests, LateLoadIsNotCachedAfterPutDeleteOrInvalidate) {
  database_.rows = {{"put", "old"}, {"deleted", "old"}, {"invalidated", "old"}};
  ASSERT_OK(node_.Start());
  faults().hold_load_answers = true;
  const auto slow = node_.Begin({GetOp("put"), GetOp("deleted"), GetOp("invalidated")});
  WaitForHeldCall();
  ASSERT_OK(node_.Put("put", "new"));
  ASSERT_OK(node_.Run(DeleteOp("deleted")).status);
  ASSERT_OK(node_.Flush());
  database_.rows["invalidated"] = "new";
  ASSERT_OK(node_.Invalidate({"invalidated"}));
  store_.connection.Release();
  ASSERT_OK(node_.Wait(slow).status());
  loop_.RunFor(1s);
  EXPECT_EQ(node_.Get("put"), "new");
  EXPECT_EQ(node_.Get("deleted"), "<none>");
  EXPECT_EQ(node_.Get("invalidated"), "new");
}

TEST_F(Requests, BatchKeepsItsOrderPerKey) {
  database_.rows["k"] = "5";
  ASSERT_OK(node_.Start());
  const std::vector<Result> results = *node_.Wait(
      node_.Begin({GetOp("k"), PutOp("k", "7"), IncrementOp("k"), GetOp("k"), DeleteOp("k"),
                   PutIfOp("k", "8", "x"), PutIfOp("k", std::nullopt, "y"), GetOp("k")}));
  EXPECT_EQ(Show(results[0]), "5");
  EXPECT_EQ(results[2].number, 8);
  EXPECT_EQ(Show(results[3]), "8");
  EXPECT_FALSE(results[5].applied);
  EXPECT_TRUE(results[6].applied);
  EXPECT_EQ(Show(results[7]), "y");
}

TEST_F(Requests, NobodySeesAWriteBeforeItIsDurable) {
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("k", "1"));
  node_.disk().Pause();
  const auto put = node_.Begin({PutOp("k", "2")});
  const auto failed_condition = node_.Begin({PutIfOp("k", "1", "3")});
  loop_.RunFor(1s);
  EXPECT_EQ(node_.Get("k"), "1");
  EXPECT_FALSE(put.ready() || failed_condition.ready());
  node_.disk().Resume();
  EXPECT_FALSE(node_.Wait(failed_condition)->front().applied);
  EXPECT_EQ(node_.Get("k"), "2");
}

TEST_F(Requests, BatchWithOneInvalidMemberAppliesNone) {
  ASSERT_OK(node_.Start());
  EXPECT_THAT(node_.Wait(node_.Begin({PutOp("k", "v"), PutOp("", "v")})).status(),
              FailsWith(kInvalidArgument, "member 2 of 2: the key is empty"));
  EXPECT_EQ(node_.Get("k"), "<none>");
}

TEST_F(Requests, AnswerThatRepeatsALargeValueStaysWithinItsLimit) {
  node_.options().limits.max_batch_bytes = 2500;
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("k", std::string(1000, 'x')));
  const std::vector<Result> results = *node_.Wait(node_.Begin(std::vector(1000, GetOp("k"))));
  EXPECT_TRUE(results[1].item.found());
  EXPECT_THAT(results[2].status,
              FailsWith(absl::StatusCode::kResourceExhausted, "limits.max_batch_bytes"));
}

TEST_F(Requests, BatchesThatWaitForALoadHoldOnlySoManyValues) {
  node_.options().limits.max_gathered_bytes = 250'000;
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("large", std::string(100'000, 'x')));
  faults().hold_load_answers = true;
  std::vector<Future<Results>> calls;
  for (int i = 0; i < 3; ++i) calls.push_back(node_.Begin({GetOp("large"), GetOp("cold")}));
  WaitForHeldCall();
  store_.connection.Release();
  EXPECT_OK(node_.Wait(calls[1])->front().status);
  EXPECT_THAT(node_.Wait(calls[2])->front().status, FailsWith(kUnavailable, "request_memory"));
  EXPECT_OK(node_.Wait(node_.Begin({GetOp("large"), GetOp("large")}))->back().status);
}

TEST_F(Requests, CrowdOnOneKeyGoesOnInStepsAndInOrderInEitherMode) {
  constexpr int kCrowd = 10'000;
  for (const StoreMode mode : {StoreMode::kWriteBack, StoreMode::kWriteThrough}) {
    settings().mode = mode;
    node_.options().limits.write_wait = kNever;
    const std::string key(NameOf(mode));
    ASSERT_OK(node_.Start());
    const auto crowd = node_.Begin(std::vector(kCrowd, IncrementOp(key)));
    uint64_t hits = 0;
    const auto step = [&] {
      const uint64_t before = std::exchange(hits, stats().hits);
      EXPECT_LE(hits - before, 2048);
      return crowd.ready();
    };
    ASSERT_TRUE(loop_.RunUntil(step, 10min));
    for (int i = 0; i < kCrowd; ++i) ASSERT_EQ(crowd.get()->at(i).number, i + 1);
  }
}

TEST_F(Requests, InvalidatingEverythingWorksInStepsBetweenWhichHitsAreServed) {
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("dirty", "1"));
  for (int i = 0; i < 2; ++i) PushOut();
  const Future<absl::StatusOr<uint64_t>> kept;
  node_.cache().Invalidate({.all = true}, {}, kept.callback());
  uint64_t items = stats().items;
  EXPECT_EQ(items, 6001);
  ASSERT_TRUE(loop_.RunUntil([&] {
    const uint64_t before = std::exchange(items, stats().items);
    EXPECT_LE(before - items, 1024);
    EXPECT_TRUE(node_.Begin({GetOp("dirty")}).ready());
    return kept.ready();
  }));
  EXPECT_EQ(std::pair(items, *kept.get()), std::pair(1UL, 1UL));
}

TEST_F(Requests, CleanCopyIsTrustedUntilRefreshAfterAndDirtyOneAlways) {
  settings().refresh_after = 1s;
  database_.rows["clean"] = "old";
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("dirty", "mine"));
  EXPECT_EQ(node_.Get("clean"), "old");
  database_.rows["clean"] = "new";
  EXPECT_EQ(node_.Get("clean"), "old");
  loop_.RunFor(1s);
  EXPECT_EQ(node_.Get("clean"), "new");
  EXPECT_EQ(node_.Get("dirty"), "mine");
  loop_.RunFor(10min);
  EXPECT_EQ(database_.Get("dirty"), "mine");
}

TEST_F(Requests, WallClockJumpsChangeNoAge) {
  settings().refresh_after = 1min;
  settings().max_dirty_age = 1min;
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("dirty", "1"));
  node_.Get("clean");
  loop_.JumpWallClock(24h);
  loop_.RunFor(30s);
  node_.Get("clean");
  EXPECT_EQ(database_.loads, 1);
  EXPECT_EQ(database_.rows, Rows());
  loop_.JumpWallClock(-48h);
  loop_.RunFor(31s);
  node_.Get("clean");
  EXPECT_EQ(database_.loads, 2);
  EXPECT_EQ(database_.Get("dirty"), "1");
}

TEST_F(Requests, ValueLargerThanAShardsShareIsCached) {
  node_.options().memory = {.size = 1 << 20, .shards = 16, .policy = "lru"};
  ASSERT_OK(node_.Start());
  for (int i = 0; i < 2000; ++i) ASSERT_OK(node_.Put(std::to_string(i), std::string(500, 's')));
  const std::string large(500'000, 'L');
  ASSERT_OK(node_.Put("large", large));
  loop_.RunFor(1s);
  EXPECT_EQ(node_.Get("large"), large);
  EXPECT_EQ(database_.loads, 0);
  EXPECT_LE(node_.stats().memory_bytes, 1 << 20);
}

TEST_F(Requests, ValueLargerThanAllMemoryPassesThroughAndEvictsNothing) {
  UseTinyMemory();
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("small", "1"));
  const std::string large(100'000, 'L');
  ASSERT_OK(node_.Put("large", large));
  loop_.RunFor(1s);
  EXPECT_EQ(node_.Get("large"), large);
  EXPECT_EQ(database_.rows, (Rows{{"large", large}}));
  EXPECT_EQ(stats().items, 1);
}

TEST_F(Requests, MemoryStaysWithinItsSizeWhenValuesGrow) {
  node_.options().memory = {.size = 100'000, .shards = 4, .min_transit = 1000};
  ASSERT_OK(node_.Start());
  for (const size_t size : {10, 2000, 10}) {
    for (int i = 0; i < 1000; ++i) {
      ASSERT_OK(node_.Put(std::to_string(size * 1000 + i), std::string(size, 'x')));
      ASSERT_LE(node_.stats().memory_bytes, 100'000 + 5000);
    }
  }
  EXPECT_OK(node_.cache().Audit());
}

TEST_F(Requests, BurstOfWritesLeavesATinyCacheItsRoom) {
  node_.options().memory.size = 20'000;
  ASSERT_OK(node_.Start());
  PushOut();
  const uint64_t items = stats().items;
  for (int i = 0; i < 2000; ++i) node_.Begin({PutOp(std::to_string(i), "v")});
  loop_.RunFor(10s);
  PushOut();
  EXPECT_EQ(stats().items, items);
}

TEST_F(Requests, PolicyWeighsStoresByTheirCosts) {
  UseTinyMemory();
  node_.Attach("dear", other_database_).options.prices.read = 1000;
  ASSERT_OK(node_.Start());
  node_.Get("k", "dear");
  node_.Get("k");
  PushOut();
  const uint64_t cheap_loads = database_.loads;
  node_.Get("k", "dear");
  node_.Get("k");
  EXPECT_EQ(other_database_.loads, 1);
  EXPECT_EQ(database_.loads, cheap_loads + 1);
}

TEST_F(Requests, CostsCountWhatTheStoreAndTheCacheWereAsked) {
  settings().prices = {.read = 2, .write = 30, .write_per_kib = 4};
  ASSERT_OK(node_.Start());
  for (int i = 0; i < 5; ++i) ASSERT_OK(node_.Put("k", std::string(2048, 'x')));
  for (const char* key : {"k", "absent", "absent"}) node_.Get(key);
  ASSERT_OK(node_.Flush());
  const StoreStats counted = stats();
  EXPECT_EQ(counted.hits, 2);
  EXPECT_EQ(counted.misses, 1);
  EXPECT_EQ(counted.writes_absorbed, 4);
  EXPECT_EQ(counted.read_cost, 2);
  EXPECT_EQ(counted.write_cost, 38);
  EXPECT_EQ(counted.uncached_read_cost, 6);
  EXPECT_EQ(counted.uncached_write_cost, 5 * 38);
}

using RequestIdsTest = CacheTest;

// XXH3 multiplies the first two words of 32 bytes, each masked by its secret and the seed, and
// mixes in only their sum besides. These two swap the masked factors, and each has the sum 2^64
// - 1.
std::pair<std::string, std::string> CollidingInputs(uint64_t seed) {
  constexpr uint64_t kSecret0 = 0xbe4ba423396cfeb8;
  const auto input = [](uint64_t first, uint64_t second) {
    std::string bytes;
    for (const uint64_t word : {first, second, uint64_t{1}, uint64_t{2}})
      PutNumber<uint64_t>(bytes, word);
    return bytes;
  };
  constexpr uint64_t kSecret1 = 0x1cad21f72c81017c;
  const uint64_t mask = (kSecret0 + seed) ^ (kSecret1 - seed);
  return {input(0, ~uint64_t{0}), input(~mask, mask)};
}

TEST_F(RequestIdsTest, RepeatGetsTheFirstAnswerAcrossCompactionAndPowerLoss) {
  UseTinyJournal();
  ASSERT_OK(node_.Start());
  Operation refused = PutIfOp("k", "7", "never");
  refused.request_id = "b";
  EXPECT_EQ(node_.Run(IncrementOp("k", 5, "a")).number, 5);
  EXPECT_FALSE(node_.Run(refused).applied);
  EXPECT_EQ(node_.Run(IncrementOp("k", 2)).number, 7);
  for (int i = 0; i < 500; ++i) ASSERT_OK(node_.Put("other", std::string(200, 'x')));
  EXPECT_GT(node_.stats().journal_compacted_bytes, 0);
  node_.LosePower();
  ASSERT_OK(node_.Start());
  EXPECT_EQ(node_.Run(IncrementOp("k", 5, "a")).number, 5);
  EXPECT_FALSE(node_.Run(refused).applied);
  EXPECT_EQ(node_.Get("k"), "7");
}

TEST_F(RequestIdsTest, OnlyTheLastAreRemembered) {
  node_.options().limits.request_ids = 2;
  ASSERT_OK(node_.Start());
  for (const char* id : {"a", "b", "c", "b"}) node_.Run(IncrementOp("k", 1, id));
  EXPECT_EQ(node_.Get("k"), "3");
  EXPECT_EQ(node_.Run(IncrementOp("k", 1, "a")).number, 4);
}

TEST_F(RequestIdsTest, IdsWhoseChecksumsCollideAreDifferentRequests) {
  const uint64_t seed = Checksum("k", Checksum("default"));
  const auto [one, other] = CollidingInputs(seed);
  ASSERT_EQ(Fingerprint(one, seed), Fingerprint(other, seed));
  ASSERT_OK(node_.Start());
  EXPECT_EQ(node_.Run(IncrementOp("k", 1, one)).number, 1);
  EXPECT_EQ(node_.Run(IncrementOp("k", 1, other)).number, 2);
}

TEST_F(RequestIdsTest, IdBelongsToOneKeyAndOneKindOfWrite) {
  ASSERT_OK(node_.Start());
  EXPECT_EQ(node_.Run(IncrementOp("k", 1, "id")).number, 1);
  EXPECT_EQ(node_.Run(IncrementOp("j", 2, "id")).number, 2);
  Operation put = PutOp("k", "9");
  put.request_id = "id";
  EXPECT_THAT(node_.Run(put).status, FailsWith(kInvalidArgument, "another kind of write"));
}

}  // namespace
}  // namespace weir::test
