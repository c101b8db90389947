// An expired key is a deleted key, and then leaves memory and the store by itself.

#include "server/keyspace/layout.h"
#include "tests/cache/cache_fixture.h"

namespace weir::test {
namespace {

class Deadlines : public CacheTest {
 protected:
  absl::Status PutFor(Duration ttl, std::string_view key, std::string_view value = "v") {
    return node_.Run(For(ttl, PutOp(key, value))).status;
  }
  Duration TtlOf(std::string_view key) {
    const std::chrono::milliseconds ttl(node_.Run(GetOp(key)).ttl_ms());
    return std::chrono::round<std::chrono::seconds>(ttl);
  }
  void AddExpiredRow(const std::string& key) {
    database_.rows[key] = "old";
    database_.expiries[key] = ExpiryNow(loop_) - 1s;
  }
};

TEST_F(Deadlines, EachKindOfWriteSetsKeepsOrClearsThem) {
  ASSERT_OK(node_.Start());
  ASSERT_OK(PutFor(10s, "k", "1"));
  EXPECT_EQ(TtlOf("k"), 10s);
  EXPECT_EQ(node_.Run(For(99s, IncrementOp("k"))).number, 2);
  Operation keeping = PutOp("k", "5");
  keeping.keep_ttl = true;
  ASSERT_OK(node_.Run(keeping).status);
  EXPECT_EQ(TtlOf("k"), 10s);
  EXPECT_TRUE(node_.Run(For(20s, ExpireOp("k"))).applied);
  EXPECT_EQ(TtlOf("k"), 20s);
  ASSERT_OK(node_.Put("k", "6"));
  EXPECT_EQ(TtlOf("k"), 0s);
  EXPECT_EQ(node_.Run(For(30s, IncrementOp("k"))).number, 7);
  EXPECT_EQ(TtlOf("k"), 30s);
  Operation persist = ExpireOp("k");
  persist.persist = true;
  EXPECT_TRUE(node_.Run(persist).applied);
  loop_.RunFor(1min);
  EXPECT_EQ(node_.Get("k"), "7");
  EXPECT_FALSE(node_.Run(For(1s, ExpireOp("missing"))).applied);
  EXPECT_EQ(node_.Get("missing"), "<none>");
}

TEST_F(Deadlines, AnExpiredKeyIsMissingToEveryOperationAtOnce) {
  ASSERT_OK(node_.Start());
  for (const char* key : {"get", "expire", "count", "absent", "version"}) {
    ASSERT_OK(PutFor(200ms, key, "5"));
  }
  const uint64_t version = node_.Run(GetOp("version")).version;
  loop_.RunFor(200ms);
  ASSERT_EQ(stats().expired_keys, 0);
  EXPECT_EQ(node_.Get("get"), "<none>");
  EXPECT_FALSE(node_.Run(For(1h, ExpireOp("expire"))).applied);
  EXPECT_EQ(node_.Run(IncrementOp("count")).number, 1);
  EXPECT_EQ(TtlOf("count"), 0s);
  EXPECT_TRUE(node_.Run(PutIfOp("absent", std::nullopt, "new")).applied);
  EXPECT_FALSE(node_.Run(IfVersion(version, PutOp("version", "new"))).applied);
}

TEST_F(Deadlines, TravelThroughTheJournalTheStoreAndFlash) {
  UseTinyMemory();
  settings().sweep_interval = kNever;
  node_.options().memory.policy = "lru";
  node_.options().flash = {.path = "/flash/file", .size = 32 << 10};
  for (int i = 0; i < 12; ++i) database_.rows[std::to_string(i)].assign(900, 'x');
  ASSERT_OK(node_.Start());
  ASSERT_OK(PutFor(1h, "k", std::string(300, 'v')));
  node_.LosePower();
  ASSERT_OK(node_.Start());
  EXPECT_EQ(TtlOf("k"), 1h);
  ASSERT_OK(node_.Flush());
  ASSERT_OK(node_.Invalidate());
  EXPECT_EQ(TtlOf("k"), 1h);
  for (int i = 0; i < 24; ++i) node_.Get(std::to_string(i % 12));
  ASSERT_OK(node_.Shutdown());
  ASSERT_OK(node_.Start());
  loop_.JumpWallClock(1h);
  EXPECT_EQ(node_.Get("k"), "<none>");
  EXPECT_EQ(stats().flash_hits, 1);
}

TEST_F(Deadlines, ComeWithABlock) {
  settings().sweep_interval = kNever;
  settings().blocks = {.size = 8};
  node_.options().memory.size = 256 << 10;
  node_.options().memory.block_share = 0.5;
  AddExpiredRow("k2");
  database_.rows["k3"] = "v";
  database_.expiries["k3"] = ExpiryNow(loop_) + 1h;
  ASSERT_OK(node_.Start());
  for (int i = 0; i < 800; ++i) node_.Get("warm:" + std::to_string(i));
  EXPECT_EQ(node_.Get("k1"), "<none>");
  const uint64_t block_hits = stats().block_hits;
  EXPECT_EQ(node_.Get("k2"), "<none>");
  EXPECT_GT(TtlOf("k3"), 59min);
  EXPECT_EQ(stats().block_hits, block_hits + 2);
}

TEST_F(Deadlines, TheStoresOlderValueDoesNotComeBack) {
  database_.rows = {{"running", "immortal"}, {"crashed", "immortal"}};
  ASSERT_OK(node_.Start());
  ASSERT_OK(PutFor(1s, "running"));
  loop_.RunFor(3s);
  EXPECT_EQ(stats().items, 0);
  EXPECT_EQ(stats().writebacks[static_cast<size_t>(WritebackReason::kExpiry)], 1);
  ASSERT_OK(PutFor(1s, "crashed"));
  node_.LosePower();
  loop_.RunFor(3s);
  ASSERT_OK(node_.Start());
  EXPECT_EQ(node_.Get("crashed"), "<none>");
  ASSERT_OK(node_.Shutdown());
  EXPECT_EQ(database_.rows, Rows());
}

TEST_F(Deadlines, AKeyThatTheStoreIsKnownToLackCostsNoWrite) {
  ASSERT_OK(node_.Start());
  for (int i = 0; i < 5; ++i) ASSERT_OK(node_.Run(For(1s, IncrementOp("limit"))).status);
  loop_.RunFor(3s);
  ASSERT_OK(node_.Run(For(1ms, IncrementOp("flushed"))).status);
  loop_.RunFor(2ms);
  ASSERT_OK(node_.Flush());
  EXPECT_EQ(stats().writes_saved_by_expiry, 2);
  node_.Kill();
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Shutdown());
  EXPECT_TRUE(database_.writes.empty());
}

TEST_F(Deadlines, ThatKnowledgeEndsWhenAWriteIsSentThoughItFails) {
  ASSERT_OK(node_.Start());
  EXPECT_EQ(node_.Get("k"), "<none>");
  ASSERT_OK(node_.Put("k", "immortal"));
  faults().hold_writes = true;
  node_.BeginFlush();
  WaitForHeldCall();
  ASSERT_OK(PutFor(1s, "k"));
  store_.connection.TimeOutHeld();
  store_.connection.Release();
  ASSERT_EQ(database_.Get("k"), "immortal");
  faults().down = true;
  loop_.RunFor(3s);
  faults().down = false;
  ASSERT_OK(node_.Flush());
  EXPECT_EQ(database_.rows, Rows());
  EXPECT_EQ(stats().writes_saved_by_expiry, 0);
}

TEST_F(Deadlines, ThatKnowledgeEndsWithAnInvalidate) {
  ASSERT_OK(node_.Start());
  for (const std::vector<std::string>& keys : {std::vector<std::string>{"k"}, {}}) {
    ASSERT_OK(node_.Run(For(1s, IncrementOp("k"))).status);
    database_.rows["k"] = "inserted";
    ASSERT_OK(node_.Invalidate(keys));
    loop_.RunFor(3s);
    EXPECT_EQ(node_.Get("k"), "<none>");
  }
}

TEST_F(Deadlines, NobodySeesAKeyExpireWhileItsRenewalIsOnItsWay) {
  settings().max_dirty_age = 1s;
  for (const StoreMode mode : {StoreMode::kWriteBack, StoreMode::kWriteThrough}) {
    settings().mode = mode;
    ASSERT_OK(node_.Start());
    ASSERT_OK(PutFor(100ms, "k"));
    faults().hold_writes = mode == StoreMode::kWriteThrough;
    node_.disk().Pause();
    const auto renewal = node_.Begin({For(1h, ExpireOp("k"))});
    loop_.RunFor(1500ms);
    const auto read = node_.Begin({GetOp("k")});
    const Future<absl::StatusOr<ScanPage>> page;
    node_.cache().Scan({}, {}, page.callback());
    loop_.RunFor(10ms);
    node_.disk().Resume();
    store_.connection.Release();
    EXPECT_TRUE(node_.Wait(renewal)->front().applied);
    EXPECT_EQ(Show(node_.Wait(read)->front()), "v");
    EXPECT_EQ(node_.Wait(page)->entries.size(), 1);
    ASSERT_OK(node_.Shutdown());
    EXPECT_THAT(database_.writes["k"], testing::Each(testing::Optional(std::string("v"))));
  }
}

TEST_F(Deadlines, TouchesAreAbsorbed) {
  ASSERT_OK(node_.Start());
  ASSERT_OK(PutFor(5s, "session"));
  for (int i = 0; i < 100; ++i) {
    loop_.RunFor(1s);
    ASSERT_TRUE(node_.Run(For(5s, ExpireOp("session"))).applied);
  }
  ASSERT_OK(node_.Flush());
  EXPECT_EQ(database_.writes["session"], Writes{"v"});
}

TEST_F(Deadlines, ManyKeysGiveTheirMemoryBack) {
  ASSERT_OK(node_.Start());
  const uint64_t empty = node_.stats().memory_bytes;
  for (int i = 0; i < 20'000; ++i) {
    node_.Begin({For(10s, PutOp(std::to_string(i), "v"))});
    if (i % 1000 == 0) loop_.RunFor(1ms);
    if (i == 10'000) {
      ASSERT_OK(node_.Flush());
    }
  }
  loop_.RunFor(1s);
  const uint64_t full = node_.stats().memory_bytes;
  loop_.RunFor(12s);
  EXPECT_EQ(stats().items, 0);
  EXPECT_EQ(stats().expired_keys, 20'000);
  EXPECT_LT(node_.stats().memory_bytes - empty, (full - empty) / 20);
  loop_.RunFor(10s);
  EXPECT_EQ(database_.rows, Rows());
  EXPECT_OK(node_.cache().Audit());
}

TEST_F(Deadlines, TheSweepSparesARowThatIsRenewedWhileItIsListed) {
  UseTinyMemory();
  for (const char* key : {"swept", "dirty", "stored", "evicted"}) AddExpiredRow(key);
  ASSERT_OK(node_.Start());
  faults().hold_list_answers = true;
  WaitForHeldCall();
  ASSERT_OK(node_.Put("evicted", "new"));
  ASSERT_OK(node_.Flush());
  PushOut();
  ASSERT_OK(node_.Put("stored", "new"));
  ASSERT_OK(node_.Flush());
  ASSERT_OK(node_.Put("dirty", "new"));
  store_.connection.Release();
  loop_.RunFor(20s);
  ASSERT_OK(node_.Flush());
  EXPECT_EQ(database_.rows, (Rows{{"dirty", "new"}, {"stored", "new"}, {"evicted", "new"}}));
}

TEST_F(Deadlines, ARowThatCannotBeSweptIsInNobodysWayAndIsTriedSeldom) {
  AddExpiredRow("k");
  database_.refuses = [](const Item& item) { return !item.found(); };
  ASSERT_OK(node_.Start());
  loop_.RunFor(50s);
  EXPECT_OK(node_.Flush());
  EXPECT_EQ(node_.Get("k"), "<none>");
  EXPECT_EQ(store_.connection.batches().size(), 1);
  EXPECT_THAT(node_.log(), testing::HasSubstr("refuses to delete \"k\""));
  database_.refuses = [](const Item&) { return false; };
  ASSERT_OK(node_.Start());
  loop_.RunFor(10s);
  EXPECT_EQ(database_.rows, Rows());
}

TEST_F(Deadlines, AKeyThatIsWrittenAgainAtOnceStillCountsAsExpired) {
  ASSERT_OK(node_.Start());
  for (int window = 0; window < 10; ++window) {
    EXPECT_EQ(node_.Run(For(200ms, IncrementOp("k"))).number, 1);
    loop_.RunFor(230ms);
  }
  loop_.RunFor(2s);
  EXPECT_EQ(stats().expired_keys, 10);
  EXPECT_TRUE(database_.writes.empty());
}

TEST_F(Deadlines, AMemberSweepsOnlyItsOwnKeys) {
  Rows others;
  for (int i = 0; i < 3000; ++i) {
    const std::string key = std::to_string(i);
    AddExpiredRow(key);
    if (OwnerOf(key, std::nullopt, 3) != 1) others[key] = "old";
  }
  node_.options().partition = Partition{.count = 3, .index = 1};
  ASSERT_OK(node_.Start());
  loop_.RunFor(10s);
  EXPECT_EQ(database_.rows, others);
}

TEST_F(Deadlines, WithoutSweepsAKeyThatExpiresInMemoryIsStillDeleted) {
  settings().sweep_interval = kNever;
  AddExpiredRow("unread");
  ASSERT_OK(node_.Start());
  ASSERT_OK(PutFor(1s, "k"));
  ASSERT_OK(node_.Flush());
  loop_.RunFor(10s);
  EXPECT_EQ(database_.rows, (Rows{{"unread", "old"}}));
  EXPECT_EQ(stats().items, 0);
}

TEST_F(Deadlines, ASharedStoreIsNeverSwept) {
  settings().mode = StoreMode::kWriteThrough;
  settings().ownership = Ownership::kShared;
  ASSERT_OK(node_.Start());
  ASSERT_OK(PutFor(1s, "k"));
  loop_.RunFor(20s);
  EXPECT_EQ(node_.Get("k"), "<none>");
  EXPECT_EQ(database_.Get("k"), "v");
}

TEST_F(Deadlines, ARejectedValueThatExpiresIsNoLongerInTheWay) {
  database_.refuses = [](const Item& item) { return item.found(); };
  ASSERT_OK(node_.Start());
  ASSERT_OK(PutFor(5s, "k"));
  EXPECT_FALSE(node_.Flush().ok());
  loop_.RunFor(7s);
  EXPECT_OK(node_.Flush());
  ASSERT_OK(node_.Start());
  EXPECT_EQ(stats().dirty_items, 0);
}

TEST_F(Deadlines, AClockThatWasOnceWrongLeavesNoHarm) {
  ASSERT_OK(node_.Start());
  loop_.JumpWallClock(24h * 365);
  loop_.RunFor(10s);
  loop_.JumpWallClock(-24h * 365);
  ASSERT_OK(PutFor(1min, "k"));
  ASSERT_OK(node_.Start());
  loop_.RunFor(50s);
  EXPECT_EQ(node_.Get("k"), "v");
  loop_.RunFor(12s);
  EXPECT_EQ(stats().items, 0);
}

TEST_F(Deadlines, AStoreWithNoPlaceForThemRefusesNewOnesAndKeepsOldOnesAsRejected) {
  ASSERT_OK(node_.Start());
  ASSERT_OK(PutFor(1h, "old"));
  node_.Kill();
  database_.schema = std::make_shared<Schema>();
  ASSERT_OK(node_.Start());
  EXPECT_TRUE(absl::IsFailedPrecondition(PutFor(1h, "new")));
  EXPECT_THAT(node_.Flush().ToString(), testing::HasSubstr("nowhere to keep a deadline"));
  EXPECT_EQ(database_.rows, Rows());
  EXPECT_EQ(TtlOf("old"), 1h);
}

}  // namespace
}  // namespace weir::test
