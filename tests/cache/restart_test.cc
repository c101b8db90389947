// Crashes, failing disks, and who may start on which store.

#include "server/claims/claim_keeper.h"
#include "tests/cache/cache_fixture.h"

namespace weir::test {
namespace {

class Restart : public CacheTest {
 protected:
  // Writes through many segments.
  void Churn() {
    for (int i = 0; i < 500; ++i) ASSERT_OK(node_.Put("churn", std::string(200, 'x')));
  }
};

TEST_F(Restart, RecoveredWritesKeepTheirAgeAndAreStoredUnprompted) {
  UseTinyJournal();
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("k", "1"));
  loop_.RunFor(4min);
  ASSERT_OK(node_.Put("k", "2"));
  Churn();
  node_.LosePower();
  loop_.RunFor(4min);
  ASSERT_OK(node_.Start());
  EXPECT_GE(stats().oldest_dirty_age, 8min);
  EXPECT_EQ(database_.Get("k"), std::nullopt);
  loop_.RunFor(2min);
  EXPECT_EQ(database_.Get("k"), "2");
}

TEST_F(Restart, HotKeyKeepsItsAgeThoughItsFirstRecordsAreGone) {
  UseTinyJournal();
  ASSERT_OK(node_.Start());
  Churn();
  loop_.RunFor(8min);
  Churn();
  ASSERT_FALSE(node_.files().Exists("/data/journal/000000000030.log"));
  node_.LosePower();
  ASSERT_OK(node_.Start());
  EXPECT_GE(stats().oldest_dirty_age, 8min);
}

TEST_F(Restart, WithLessMemoryThanTheDirtyDataStoresOnlyLastValues) {
  ASSERT_OK(node_.Start());
  for (const char* version : {"1", "2"}) {
    for (int i = 0; i < 2000; ++i) ASSERT_OK(node_.Put(std::to_string(i), version));
  }
  UseTinyMemory();
  const auto started = node_.BeginStart();
  ASSERT_TRUE(loop_.RunUntil([&] {
    EXPECT_LE(node_.stats().memory_bytes, 8192 + 2048);
    return started.ready();
  }));
  ASSERT_OK(node_.Shutdown());
  for (int i = 0; i < 2000; ++i) ASSERT_EQ(database_.writes[std::to_string(i)], (Writes{"2"}));
}

TEST_F(Restart, OldRecordInASegmentThatIsKeptAliveNeverReturns) {
  UseTinyJournal();
  ASSERT_OK(node_.Start());
  for (const char* key : {"dirty", "put", "deleted"}) ASSERT_OK(node_.Put(key, "1"));
  for (int i = 0; i < 25; ++i) ASSERT_OK(node_.Put("churn", std::string(200, 'x')));
  ASSERT_OK(node_.Put("put", "2"));
  ASSERT_OK(node_.Run(DeleteOp("deleted")).status);
  ASSERT_OK(node_.Flush({"put", "deleted"}));
  ASSERT_TRUE(node_.files().Open("/data/journal/000000000001.log").ok());
  node_.LosePower();
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Flush());
  EXPECT_EQ(database_.writes["put"], (Writes{"2"}));
  EXPECT_EQ(database_.writes["deleted"], (Writes{std::nullopt}));
  EXPECT_EQ(database_.Get("dirty"), "1");
}

TEST_F(Restart, EditInTheStoreAfterAFlushIsNotOverwritten) {
  ASSERT_OK(node_.Start());
  for (int round = 0; round < 20; ++round) {
    ASSERT_OK(node_.Put("k", "cached"));
    ASSERT_OK(node_.Flush());
    database_.rows["k"] = "edited";
    node_.LosePower();
    ASSERT_OK(node_.Start());
    ASSERT_EQ(node_.Get("k"), "edited");
  }
}

TEST_F(Restart, HotKeysKeepTheJournalSmallAndAreNotWrittenBackForIt) {
  UseTinyJournal();
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("cold", "1"));
  for (int round = 0; round < 10; ++round) Churn();
  EXPECT_LT(node_.files().BytesUsed(".log"), 40'000);
  EXPECT_EQ(database_.rows, Rows());
  node_.LosePower();
  ASSERT_OK(node_.Start());
  EXPECT_EQ(node_.Get("cold"), "1");
}

TEST_F(Restart, FailedSyncDiscardsAllThatWasPendingAndNothingElse) {
  UseTinyJournal();
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("k", "1"));
  Churn();
  node_.files().faults().failed_sync_percent = 100;
  const auto failed = node_.Begin({IncrementOp("k", 10, "id"), IncrementOp("k", 100)});
  const std::vector<Result> results = *node_.Wait(failed);
  for (const Result& result : results)
    EXPECT_THAT(result.status, FailsWith(kUnavailable, "journal"));
  EXPECT_EQ(node_.Get("k"), "1");

  node_.files().faults() = {};
  loop_.RunFor(2s);
  ASSERT_OK(node_.Put("later", "1"));
  ASSERT_OK(node_.Start());  // The page cache still has the failed group.
  EXPECT_EQ(node_.Get("k"), "1");
  EXPECT_EQ(node_.Run(IncrementOp("k", 10, "id")).number, 11);
}

class FullDisk : public CacheTest, public testing::WithParamInterface<Durability> {};

INSTANTIATE_TEST_SUITE_P(Under, FullDisk, testing::Values(Durability::kFsync, Durability::kOs));

TEST_P(FullDisk, RefusesWritesThenEmptiesItselfIntoTheStore) {
  node_.options().journal.durability = GetParam();
  node_.files().faults().capacity = 4'500'000;
  ASSERT_OK(node_.Start());
  Rows written;
  const std::string value(10'000, 'x');
  absl::Status status;
  while ((status = node_.Put(std::to_string(written.size()), value)).ok()) {
    written[std::to_string(written.size())] = value;
  }
  EXPECT_THAT(status, FailsWith(kUnavailable, "No space left"));
  loop_.RunFor(3s);
  EXPECT_EQ(database_.rows, written);
  for (int i = 0; i < 50; ++i) ASSERT_OK(node_.Put("again", value));
}

TEST_F(Restart, OsDurabilitySurvivesAKillAtOnceAndAPowerLossAfterASecond) {
  node_.options().journal.durability = Durability::kOs;
  ASSERT_OK(node_.Start());
  for (int i = 0; i < 10; ++i) ASSERT_OK(node_.Put("killed", std::to_string(i)));
  EXPECT_EQ(node_.stats().journal_syncs, 0);
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("waited", "1"));
  loop_.RunFor(1100ms);
  node_.LosePower();
  ASSERT_OK(node_.Start());
  EXPECT_EQ(node_.Get("killed"), "9");
  EXPECT_EQ(node_.Get("waited"), "1");
}

TEST_F(Restart, NoDurabilityWritesNoJournalAndLeavesNoOldRecordToReplay) {
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("k", "1"));
  node_.options().journal.durability = Durability::kNone;
  ASSERT_OK(node_.Start());
  const uint64_t size = node_.files().BytesUsed();
  ASSERT_OK(node_.Put("k", "2"));
  ASSERT_OK(node_.Flush());
  EXPECT_EQ(node_.files().BytesUsed(), size);
  ASSERT_OK(node_.Start());
  EXPECT_EQ(database_.writes["k"], (Writes{"1", "2"}));
}

TEST_F(Restart, InAnotherModeDrainsFirstAndReleasesTheClaim) {
  for (const StoreMode mode : {StoreMode::kWriteThrough, StoreMode::kReadOnly}) {
    settings() = {};
    ASSERT_OK(node_.Start());
    ASSERT_OK(node_.Put("k", NameOf(mode)));
    settings() = {.mode = mode, .ownership = Ownership::kShared};
    ASSERT_OK(node_.Start());
    EXPECT_EQ(database_.Get("k"), NameOf(mode));
    EXPECT_TRUE(database_.claim->released);
  }
}

TEST_F(Restart, MovesBetweenClaimedAndAssumedOwnershipWithDirtyData) {
  int round = 0;
  for (const Ownership ownership :
       {Ownership::kClaimed, Ownership::kAssumed, Ownership::kAssumed, Ownership::kClaimed}) {
    settings().ownership = ownership;
    ASSERT_OK(node_.Start());
    ASSERT_EQ(node_.Run(IncrementOp("k")).number, ++round);
    EXPECT_EQ(database_.claim->released, ownership == Ownership::kAssumed);
  }
}

TEST_F(Restart, WithoutAStoreThatTheJournalNamesIsRefused) {
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("k", "1"));
  settings().name = "renamed";
  EXPECT_THAT(node_.Start(),
              FailsWith(kFailedPrecondition, "\"default\", which is not configured"));
  settings().name = "default";
  ASSERT_OK(node_.Start());
  EXPECT_EQ(node_.Get("k"), "1");
}

TEST_F(Restart, OnAnotherDatabaseIsRefusedWhileTheJournalHoldsWrites) {
  other_database_.location = "elsewhere";
  for (const Ownership ownership : {Ownership::kClaimed, Ownership::kAssumed}) {
    settings().ownership = ownership;
    ASSERT_OK(node_.Start());
    ASSERT_OK(node_.Put("k", "1"));
    std::swap(database_, other_database_);
    EXPECT_THAT(node_.Start(),
                FailsWith(kFailedPrecondition, "not the store that they were meant"));
    EXPECT_EQ(database_.rows, Rows());
    std::swap(database_, other_database_);
  }
}

TEST_F(Restart, CountsTheJournalsWritesAsDirtyWhileItWaitsForTheStore) {
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("k", "1"));
  faults().down = true;
  node_.BeginStart();
  loop_.RunFor(20min);
  EXPECT_EQ(stats().dirty_items, 1);
  EXPECT_GE(stats().oldest_dirty_age, 20min);
}

TEST_F(Restart, WaitsForAStoreThatIsDownAndCanBeStoppedMeanwhile) {
  faults().down = true;
  auto started = node_.BeginStart();
  loop_.RunFor(10s);
  EXPECT_THAT(node_.Put("k", "1"), FailsWith(kUnavailable, "starting"));
  EXPECT_TRUE(absl::IsCancelled(node_.Shutdown()));
  EXPECT_TRUE(absl::IsCancelled(started.get()));

  started = node_.BeginStart();
  loop_.RunFor(10s);
  faults().down = false;
  EXPECT_OK(node_.Wait(started));
}

class Claims : public CacheTest {
 protected:
  void TakeOver() {
    const Future<Store::FoundClaim> taken;
    weir::TakeOver(second_store_.connection, kStoreClaim, kNoDeadline, taken.callback());
    ASSERT_OK(second_.Wait(taken).status());
  }

  Node second_{loop_, 2};
  Node::Attachment& second_store_ = second_.Attach("default", database_);
};

TEST_F(Claims, SecondDaemonIsRefusedInEitherWritingModeUntilTheFirstHasDrained) {
  ASSERT_OK(node_.Start());
  EXPECT_THAT(second_.Start(), FailsWith(kFailedPrecondition, "weir take-over"));
  second_store_.options = {.mode = StoreMode::kWriteThrough, .ownership = Ownership::kShared};
  EXPECT_THAT(second_.Start(), FailsWith(kFailedPrecondition, "partitions"));
  second_store_.options.mode = StoreMode::kReadOnly;
  EXPECT_OK(second_.Start());
  ASSERT_OK(node_.Shutdown());
  second_store_.options = {};
  EXPECT_OK(second_.Start());
}

TEST_F(Claims, WriteThatATakeOverOvertakesIsFencedAndStaysDirty) {
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("k", "1"));
  faults().hold_writes = true;
  const auto flushed = node_.BeginFlush();
  WaitForHeldCall();
  TakeOver();
  ASSERT_OK(second_.Start());
  ASSERT_OK(second_.Put("k", "2"));
  ASSERT_OK(second_.Flush());
  store_.connection.Release();
  EXPECT_THAT(node_.Wait(flushed), FailsWith(kFailedPrecondition, "lost its claim"));
  EXPECT_EQ(database_.writes["k"], (Writes{"2"}));
  EXPECT_EQ(stats().dirty_items, 1);
}

TEST_F(Claims, IdleOwnerStopsServingWithinSecondsAndItsJournalIsNeverReplayed) {
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("k", "1"));
  TakeOver();
  loop_.RunFor(3s);
  EXPECT_FALSE(node_.cache().Serving());
  EXPECT_THAT(node_.Run(GetOp("k")).status, FailsWith(kFailedPrecondition, "taken over"));
  EXPECT_THAT(node_.Shutdown(), FailsWith(kFailedPrecondition, "lost its claim"));
  ASSERT_OK(second_.Start());
  ASSERT_OK(second_.Shutdown());
  EXPECT_THAT(node_.Start(), FailsWith(kFailedPrecondition, "taken over"));
  EXPECT_EQ(database_.rows, Rows());
}

TEST_F(Claims, OldSnapshotOfTheVolumeIsRefused) {
  const std::vector<std::function<absl::Status()>> later_steps = {
      [this] { return node_.Put("k", "2").ok() ? node_.Flush() : absl::UnknownError("put"); },
      [this] { return node_.Start(); }, [this] { return node_.Shutdown(); }};
  for (const auto& step : later_steps) {
    ASSERT_OK(node_.Start());
    ASSERT_OK(node_.Put("k", "1"));
    second_.files().Restore(node_.files().Snapshot());
    ASSERT_OK(step());
    EXPECT_THAT(second_.Start(), FailsWith(kFailedPrecondition, "old copy"));
  }
}

TEST_F(Claims, LateCommitOfTheLastRunsClaimDoesNotStopTheNext) {
  ASSERT_OK(node_.Start());
  node_.BeginStart();
  faults().hold_swaps = true;
  WaitForHeldCall();
  const auto started = node_.BeginStart();
  ASSERT_TRUE(loop_.RunUntil([this] { return store_.connection.held() == 2; }));
  store_.connection.Release();
  EXPECT_OK(node_.Wait(started));
}

TEST_F(Claims, OfTwoCopiesThatStartTogetherOneIsRefused) {
  ASSERT_OK(node_.Start());
  second_.files().Restore(node_.files().Snapshot());
  faults().hold_swaps = true;
  const auto started = node_.BeginStart();
  WaitForHeldCall();
  ASSERT_OK(second_.Start());
  store_.connection.Release();
  EXPECT_THAT(node_.Wait(started), FailsWith(kFailedPrecondition, "at the same moment"));
}

TEST_F(Claims, CopyOfALiveVolumeFencesTheOriginal) {
  ASSERT_OK(node_.Start());
  second_.files().Restore(node_.files().Snapshot());
  ASSERT_OK(second_.Start());
  loop_.RunFor(3s);
  EXPECT_FALSE(node_.cache().Serving());
  EXPECT_TRUE(second_.cache().Serving());
}

TEST_F(Claims, SharedDaemonStopsWritingOnceAnotherClaimsTheStore) {
  settings() = {.mode = StoreMode::kWriteThrough, .ownership = Ownership::kShared};
  ASSERT_OK(node_.Start());
  ASSERT_OK(second_.Start());
  EXPECT_FALSE(node_.Put("k", "1").ok());
  loop_.RunFor(1s);
  EXPECT_FALSE(node_.cache().Serving());
  EXPECT_EQ(database_.rows, Rows());
}

TEST_F(Claims, LostCommitIsReportedOnceWhetherIdleWritingOrRestarting) {
  const std::vector<std::function<void()>> ways_to_notice = {
      [this] { loop_.RunFor(3s); },
      [this] { ASSERT_TRUE(node_.Put("j", "1").ok() && node_.Flush().ok()); },
      [this] { ASSERT_OK(node_.Start()); }};
  for (const auto& notice : ways_to_notice) {
    ASSERT_OK(node_.Start());
    const FakeDatabase replica = database_;
    ASSERT_OK(node_.Put("k", "1"));
    ASSERT_OK(node_.Flush());
    database_ = replica;
    notice();
    EXPECT_EQ(stats().regressions, 1);
    loop_.RunFor(10s);
    EXPECT_EQ(stats().regressions, 1);
    EXPECT_TRUE(node_.cache().Serving());
  }
  EXPECT_THAT(node_.log(), testing::HasSubstr("lost commits"));
}

}  // namespace
}  // namespace weir::test
