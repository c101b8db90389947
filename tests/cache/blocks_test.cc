#include "tests/cache/cache_fixture.h"

namespace weir::test {
namespace {

std::string Row(int number) { return "row:" + std::to_string(number); }

class Blocks : public CacheTest {
 protected:
  Blocks() {
    node_.options().memory.size = 256 << 10;
    node_.options().memory.block_share = 0.5;
    settings().blocks = {.size = 8};
    for (int i = 0; i < 20'000; ++i) database_.rows[Row(i)] = std::to_string(i);
  }

  // Starts the node, and shows it that prefetch pays.
  void Start() {
    ASSERT_OK(node_.Start());
    const bool numbered = settings().blocks->by == BlockRule::By::kNumber;
    for (int i = 0; i < 800; ++i) {
      node_.Get(numbered ? "warm:" + std::to_string(i) : fmt::format("w{}:{}", i / 8, i));
    }
    ASSERT_TRUE(stats().prefetching);
    database_.loads = 0;
  }

  // With writes, which leave the blocks alone.
  void EvictEntries() {
    for (int i = 0; i < 300; ++i) {
      ASSERT_OK(node_.Put(fmt::format("{}x", i), std::string(2000, 'x')));
    }
    ASSERT_OK(node_.Flush());
  }

  Future<Results> BeginHeldGet(const std::string& key) {
    faults().hold_load_answers = true;
    Future<Results> get = node_.Begin({GetOp(key)});
    WaitForHeldCall();
    faults().hold_load_answers = false;
    return get;
  }
};

TEST_F(Blocks, AScanCostsOneLoadForEachBlock) {
  Start();
  const StoreStats before = stats();
  for (int i = 0; i < 8000; ++i) ASSERT_EQ(node_.Get(Row(i)), std::to_string(i));
  EXPECT_EQ(database_.loads, 1000);
  EXPECT_EQ(stats().loads - before.loads, 1000);
  EXPECT_EQ(stats().block_hits - before.block_hits, 7000);
  EXPECT_EQ(stats().prefetched_items, 7000);
  EXPECT_EQ(stats().prefetched_unused_items, 0);
  EXPECT_LE(node_.stats().block_bytes, 128 << 10);
  EXPECT_OK(node_.cache().Audit());
}

TEST_F(Blocks, ConcurrentMissesInABlockShareItsLoad) {
  Start();
  const Results results =
      node_.Wait(node_.Begin({GetOp("row:9"), GetOp("row:10"), GetOp("row:15")}));
  EXPECT_EQ(Show(results->at(1)), "10");
  EXPECT_EQ(database_.loads, 1);
  ASSERT_OK(node_.Invalidate());
  EXPECT_EQ(stats().prefetched_unused_items, 5);
}

TEST_F(Blocks, NotFoundOnlyForKeysThatTheReadCovered) {
  database_.rows.erase("row:6");
  database_.rows["row:007"] = "bond";
  Start();
  EXPECT_EQ(node_.Get("row:7"), "7");
  EXPECT_EQ(node_.Get("row:6"), "<none>");
  EXPECT_EQ(database_.loads, 1);
  EXPECT_EQ(node_.Get("row:007"), "bond");
}

TEST_F(Blocks, AKeyBeyondAPrefixThatWasCutShortIsLoadedAlone) {
  settings().blocks = {.by = BlockRule::By::kPrefix, .size = 8};
  Start();
  EXPECT_EQ(node_.Get("row:77"), "77");
  EXPECT_EQ(database_.loads, 2);
  EXPECT_EQ(node_.Get("row:0"), "0");
  EXPECT_EQ(node_.Get("row:78"), "78");
  EXPECT_EQ(database_.loads, 3);
}

TEST_F(Blocks, ALongerPrefixIsAnotherBlock) {
  settings().blocks = {.by = BlockRule::By::kPrefix, .size = 8};
  database_.rows["u:a"] = "1";
  database_.rows["u:a:b"] = "2";
  Start();
  EXPECT_EQ(node_.Get("u:b"), "<none>");
  EXPECT_EQ(stats().prefetched_items, 1);
  EXPECT_EQ(node_.Get("u:a:b"), "2");
}

TEST_F(Blocks, AValueOverTheLimitFailsItsOwnKeyAlone) {
  node_.options().limits.max_value = 2000;
  database_.rows["row:1"] = std::string(2001, 'x');
  Start();
  EXPECT_EQ(node_.Get("row:0"), "0");
  EXPECT_THAT(node_.Get("row:1"), testing::HasSubstr("limits.max_value"));
}

class BlocksInEachMode : public Blocks, public testing::WithParamInterface<StoreMode> {
 protected:
  BlocksInEachMode() {
    settings().mode = GetParam();
    database_.rows.erase("row:3");
  }

  void Change() {
    ASSERT_OK(node_.Put("row:1", "new"));
    ASSERT_OK(node_.Run(DeleteOp("row:2")).status);
    ASSERT_OK(node_.Put("row:3", "added"));
    ASSERT_OK(node_.Flush());
    EvictEntries();
  }

  void ExpectChangedInTheBlock() {
    const uint64_t block_hits = stats().block_hits;
    EXPECT_EQ(node_.Get("row:1"), "new");
    EXPECT_EQ(node_.Get("row:2"), "<none>");
    EXPECT_EQ(node_.Get("row:3"), "added");
    EXPECT_EQ(stats().block_hits, block_hits + 3);
  }
};

TEST_P(BlocksInEachMode, AWriteLeavesNoStaleCopy) {
  node_.options().memory.policy = "lru";
  Start();
  EXPECT_EQ(node_.Get("row:0"), "0");
  Change();
  ExpectChangedInTheBlock();
}

TEST_P(BlocksInEachMode, AWriteWhileTheBlockIsInFlightLeavesNoStaleCopy) {
  node_.options().memory.policy = "lru";
  Start();
  const Future<Results> get = BeginHeldGet("row:0");
  Change();
  store_.connection.Release();
  EXPECT_EQ(Show(node_.Wait(get)->at(0)), "0");
  ExpectChangedInTheBlock();
}

INSTANTIATE_TEST_SUITE_P(Cache, BlocksInEachMode,
                         testing::Values(StoreMode::kWriteBack, StoreMode::kWriteThrough));

TEST_F(Blocks, InvalidateReachesABlockCachedOrInFlight) {
  Start();
  int first = 0;
  for (const bool in_flight : {false, true}) {
    for (const bool all : {false, true}) {
      const std::string neighbour = Row((first += 8) + 1);
      const Future<Results> get = BeginHeldGet(Row(first));
      if (!in_flight) store_.connection.Release();
      loop_.RunFor(10ms);
      database_.rows[neighbour] = "edited";
      ASSERT_OK(all ? node_.Invalidate() : node_.Invalidate({neighbour}));
      store_.connection.Release();
      ASSERT_OK(node_.Wait(get).status());
      EXPECT_EQ(node_.Get(neighbour), "edited");
    }
  }
}

TEST_F(Blocks, AnItemTakenFromABlockIsAsOldAsTheBlock) {
  settings().refresh_after = 10s;
  Start();
  EXPECT_EQ(node_.Get("row:0"), "0");
  database_.rows["row:1"] = database_.rows["row:2"] = "edited";
  loop_.RunFor(9s);
  EXPECT_EQ(node_.Get("row:1"), "1");
  loop_.RunFor(2s);
  EXPECT_EQ(node_.Get("row:1"), "edited");
  EXPECT_EQ(node_.Get("row:2"), "edited");
}

TEST_F(Blocks, PrefetchStopsWhenItDoesNotPayAndStartsAgain) {
  node_.options().memory.block_share.reset();
  Start();
  Random random(1);
  for (int i = 0; i < 30'000; ++i) node_.Get(Row(static_cast<int>(random.Below(20'000))));
  EXPECT_FALSE(stats().prefetching);
  EXPECT_LT(stats().prefetched_items, 30'000 * 7 / 10);  // A tenth of always prefetching.
  loop_.RunFor(1s);
  EXPECT_EQ(node_.stats().block_bytes, 0);

  database_.loads = 0;
  for (int i = 0; i < 16'000; ++i) node_.Get(Row(i));
  EXPECT_TRUE(stats().prefetching);
  EXPECT_LT(database_.loads, 3000);
}

TEST_F(Blocks, APriceOnBytesCanMakePrefetchNotPay) {
  for (int i = 0; i < 4000; ++i) database_.rows[Row(i)] = std::string(1024, 'x');
  for (const double per_kib : {0.0, 1.0}) {
    settings().prices.read_per_kib = per_kib;
    ASSERT_OK(node_.Start());
    for (int i = 0; i < 4000; i += 4) node_.Get(Row(i));  // Two of each block's eight.
    EXPECT_EQ(stats().prefetching, per_kib == 0);
    ASSERT_OK(node_.Shutdown());
  }
}

TEST_F(Blocks, PrefetchPausesWhileBlocksAreTooLargeToKeep) {
  node_.options().memory.block_share = 0.1;
  for (int i = 0; i < 800; ++i) database_.rows[Row(i)] = std::string(8000, 'x');
  Start();
  for (int i = 0; i < 800; ++i) node_.Get(Row(i));
  EXPECT_FALSE(stats().prefetching);
  EXPECT_LT(stats().loaded_bytes, 2 * 800 * 8000);

  for (int i = 800; i < 4000; ++i) node_.Get(Row(i));
  EXPECT_TRUE(stats().prefetching);
}

TEST_F(Blocks, AStoreWithNoRangeReadRefusesToStart) {
  database_.schema = std::make_shared<Schema>();
  EXPECT_EQ(node_.Start(),
            absl::FailedPreconditionError("store \"default\": `blocks`: it has no range read"));
}

}  // namespace
}  // namespace weir::test
