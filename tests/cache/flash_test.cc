#include "base/posix_file_system.h"
#include "tests/cache/cache_fixture.h"

namespace weir::test {
namespace {

using testing::HasSubstr;

constexpr const char* kPath = "/ssd/flash";

// The store has k=1. Memory holds a few dozen entries, and flash admits all that leave it.
class Flash : public CacheTest {
 protected:
  Flash() {
    UseTinyMemory();
    node_.options().memory.policy = "lru";
    node_.options().flash = {.path = kPath, .size = 32 << 10};
    database_.rows["k"] = "1";
    for (int i = 0; i < 12; ++i) database_.rows["big" + std::to_string(i)].assign(900, 'x');
  }

  // Empties memory of all else, but not flash.
  void Evict() {
    for (int i = 0; i < 24; ++i) node_.Get("big" + std::to_string(i % 12));
    loop_.RunFor(100ms);
  }

  // The value, and where it came from.
  std::string Trace(std::string_view key) {
    const StoreStats before = stats();
    const std::string value = node_.Get(key);
    if (stats().flash_hits > before.flash_hits) return value + " from flash";
    return value + (stats().loads > before.loads ? " from the store" : " from memory");
  }

  void StartWithACopy() {
    ASSERT_OK(node_.Start());
    ASSERT_EQ(Trace("k"), "1 from the store");
    Evict();
    ASSERT_EQ(Trace("k"), "1 from flash");
    Evict();
  }

  void StopWithACopy() {
    StartWithACopy();
    ASSERT_OK(node_.Shutdown());
  }

  // Another daemon, with a data directory of its own, stores k=2.
  void WriteElsewhere(StoreMode mode, Ownership ownership) {
    Node other(loop_, 2);
    other.Attach("default", database_).options = {.mode = mode, .ownership = ownership};
    ASSERT_OK(other.Start());
    ASSERT_OK(other.Put("k", "2"));
    ASSERT_OK(other.Shutdown());
  }
};

TEST_F(Flash, CountsAHitAndWritesACopyOnlyOnce) {
  StartWithACopy();
  const StoreStats before = stats();
  EXPECT_EQ(Trace("k"), "1 from flash");
  EXPECT_EQ(Trace("k"), "1 from memory");
  EXPECT_EQ(stats().hits, before.hits + 2);
  EXPECT_EQ(stats().misses, before.misses);
  Evict();
  EXPECT_EQ(stats().flash_admission.admitted, 13);
  EXPECT_EQ(node_.stats().flash_items, 13);
  EXPECT_OK(node_.cache().Audit());
}

TEST_F(Flash, WriteLeavesNoStaleCopy) {
  for (const StoreMode mode : {StoreMode::kWriteBack, StoreMode::kWriteThrough}) {
    settings().mode = mode;
    database_.rows["k"] = "1";
    StartWithACopy();
    ASSERT_OK(node_.Put("k", "2"));
    Evict();
    EXPECT_EQ(Trace("k"), "2 from flash");
    ASSERT_OK(node_.Run(DeleteOp("k")).status);
    Evict();
    EXPECT_EQ(Trace("k"), "<none> from flash");
  }
}

TEST_F(Flash, ReadThatAWriteOvertakesIsNotCached) {
  StartWithACopy();
  node_.flash().Pause();
  const Future<Results> overtaken = node_.Begin({GetOp("k")});
  ASSERT_OK(node_.Put("k", "2"));
  ASSERT_OK(node_.Flush());
  node_.flash().Resume();
  ASSERT_OK(node_.Wait(overtaken).status());
  loop_.RunFor(100ms);
  EXPECT_EQ(node_.Get("k"), "2");
}

TEST_F(Flash, FailedDirectWriteLeavesNoCopy) {
  settings().mode = StoreMode::kWriteThrough;
  StartWithACopy();
  faults().lost_answer_percent = 100;
  ASSERT_FALSE(node_.Put("k", "2").ok());
  faults() = {};
  EXPECT_EQ(Trace("k"), "2 from the store");
}

TEST_F(Flash, DroppedRejectedRecordLeavesNoCopy) {
  database_.refuses = [](const Item& item) { return item.value() == "bad"; };
  StartWithACopy();
  ASSERT_OK(node_.Put("k", "bad"));
  ASSERT_FALSE(node_.Flush().ok());
  ASSERT_EQ(node_.DropRejected().value(), 1);
  EXPECT_EQ(Trace("k"), "1 from the store");
}

TEST_F(Flash, InvalidateDropsCopies) {
  StartWithACopy();
  database_.rows["k"] = "2";
  ASSERT_OK(node_.Invalidate({"k"}));
  EXPECT_EQ(Trace("k"), "2 from the store");
  Evict();
  database_.rows["k"] = "3";
  ASSERT_OK(node_.Invalidate());
  EXPECT_EQ(node_.stats().flash_items, 0);
  EXPECT_EQ(Trace("k"), "3 from the store");
  Evict();
  EXPECT_EQ(Trace("k"), "3 from flash");
}

TEST_F(Flash, CopyAgesFromItsLoadThroughBothTiersAndARestart) {
  settings().refresh_after = 60s;
  StartWithACopy();
  loop_.RunFor(20s);
  ASSERT_OK(node_.Shutdown());
  loop_.RunFor(20s);
  ASSERT_OK(node_.Start());
  EXPECT_EQ(Trace("k"), "1 from flash");
  loop_.RunFor(21s);
  EXPECT_EQ(Trace("k"), "1 from the store");
  Evict();
  loop_.RunFor(61s);
  const uint64_t misses = stats().misses;
  EXPECT_EQ(Trace("k"), "1 from the store");
  EXPECT_EQ(stats().misses, misses + 1);
}

TEST_F(Flash, DamagedRecordIsAMiss) {
  StartWithACopy();
  node_.files().BytesOf(kPath)[4096 + 25] = '7';
  EXPECT_EQ(Trace("k"), "1 from the store");
  EXPECT_EQ(node_.stats().flash_errors, 1);
  Evict();
  EXPECT_EQ(Trace("k"), "1 from flash");
}

TEST_F(Flash, KeysThatShareATagDoNotShareAValue) {
  node_.options().flash->hash_mask = 0;
  ASSERT_OK(node_.Start());
  node_.Get("k");
  Evict();
  ASSERT_EQ(node_.stats().flash_items, 1);
  EXPECT_EQ(Trace("other"), "<none> from the store");
}

TEST_F(Flash, FailingDeviceTurnsItOffAndFreesTheIndex) {
  StartWithACopy();
  node_.files().faults().failed_in_place_percent = 100;
  EXPECT_EQ(Trace("k"), "1 from the store");
  EXPECT_THAT(node_.log(), HasSubstr("the flash tier is off"));
  EXPECT_THAT(node_.stats().flash_trouble, HasSubstr("Input/output error"));
  EXPECT_EQ(node_.stats().flash_items, 0);
  EXPECT_OK(node_.cache().Audit());
  EXPECT_OK(node_.Shutdown());
}

TEST_F(Flash, HungDeviceHoldsUpNeitherReadsNorShutdownForLong) {
  StartWithACopy();
  node_.flash().Pause();
  EXPECT_EQ(Trace("k"), "1 from the store");
  StartWithACopy();
  node_.flash().Pause();
  EXPECT_OK(node_.Shutdown(1s));
}

TEST_F(Flash, FullDeviceAtStartUpTurnsItOff) {
  node_.options().flash->size = 1 << 30;
  node_.files().faults().capacity = 64 << 20;
  ASSERT_OK(node_.Start());
  EXPECT_THAT(node_.stats().flash_trouble, HasSubstr("No space left"));
  EXPECT_OK(node_.Put("k", "2"));
}

TEST_F(Flash, IndexTakesAtMostAQuarterOfMemory) {
  ASSERT_OK(node_.Start());
  PushOut();
  EXPECT_EQ(node_.stats().flash_items, 8192 / 4 / 24);
  EXPECT_LE(node_.stats().memory_bytes, 8192);
}

// Their slots have the memory first, and must be given back as the index grows.
TEST_F(Flash, TinyEntriesLeaveRoomForTheIndex) {
  node_.options().memory.size = 64 << 10;
  node_.options().memory.policy = "wall";
  node_.options().flash->admission.alpha = 0.1;
  ASSERT_OK(node_.Start());
  for (int i = 0; i < 15'000; ++i) node_.Get(std::to_string(i / 2000 * 1000 + i % 1000));
  EXPECT_GT(node_.stats().flash_items, 500);
  EXPECT_GT(stats().items, 250);
  EXPECT_LE(node_.stats().memory_bytes, 64 << 10);
}

TEST_F(Flash, RestartsWarmOnlyAfterACleanShutdown) {
  node_.options().memory.shards = 3;
  StopWithACopy();
  for (int run = 0; run < 2; ++run) {
    node_.LosePower();
    ASSERT_OK(node_.Start());
    EXPECT_EQ(Trace("k"), "1 from flash");
    ASSERT_OK(node_.Shutdown());
  }
  ASSERT_OK(node_.Start());
  node_.Kill();
  ASSERT_OK(node_.Start());
  EXPECT_EQ(node_.stats().flash_items, 0);
}

TEST_F(Flash, RunWithFlashOffLeavesNoStaleCopy) {
  for (const Ownership ownership : {Ownership::kClaimed, Ownership::kAssumed}) {
    database_.rows["k"] = "1";
    StopWithACopy();
    const auto flash = std::exchange(node_.options().flash, std::nullopt);
    const std::optional<Claim> claim = database_.claim;
    settings().ownership = ownership;
    ASSERT_OK(node_.Start());
    ASSERT_OK(node_.Put("k", "2"));
    ASSERT_OK(node_.Shutdown());
    // Then the data directory alone has to tell.
    if (ownership == Ownership::kAssumed) database_.claim = claim;
    node_.options().flash = flash;
    settings().ownership = Ownership::kClaimed;
    ASSERT_OK(node_.Start());
    EXPECT_EQ(Trace("k"), "2 from the store");
  }
}

TEST_F(Flash, StartsEmptyAfterAnyOtherDaemonHasUsedTheStore) {
  for (const Ownership ownership : {Ownership::kClaimed, Ownership::kAssumed, Ownership::kShared}) {
    database_.rows["k"] = "1";
    StopWithACopy();
    WriteElsewhere(StoreMode::kWriteThrough, ownership);
    ASSERT_OK(node_.Start());
    EXPECT_EQ(Trace("k"), "2 from the store");
  }
}

TEST_F(Flash, StartsEmptyIfAnotherDaemonWritesWhileStartUpWaits) {
  StopWithACopy();
  const Future<absl::Status> started = node_.BeginStart();
  node_.flash().Pause();
  loop_.RunFor(1s);
  WriteElsewhere(StoreMode::kWriteThrough, Ownership::kShared);
  node_.flash().Resume();
  ASSERT_OK(node_.Wait(started));
  EXPECT_EQ(Trace("k"), "2 from the store");
}

TEST_F(Flash, ItsBufferDoesNotCrowdOutAMemoryThatHasShrunk) {
  node_.options().memory.size = 8 << 20;
  node_.options().flash->size = 8 << 20;
  ASSERT_OK(node_.Start());
  node_.options().memory.size = 64 << 10;
  node_.Reconfigure();
  ASSERT_TRUE(loop_.RunUntil([this] { return node_.stats().memory_limit == 64 << 10; }));
  node_.Get("k");
  EXPECT_EQ(Trace("k"), "1 from memory");
  EXPECT_OK(node_.cache().Audit());
}

TEST_F(Flash, StartsEmptyUnderAnotherKeyColumn) {
  StopWithACopy();
  const auto old_schema = std::exchange(database_.schema, std::make_shared<KeyedByEmail>());
  database_.rows["k"] = "another row";
  ASSERT_OK(node_.Start());
  EXPECT_EQ(Trace("k"), "another row from the store");
}

TEST_F(Flash, OnlyClaimedStoresRestartWarm) {
  other_database_.rows["k"] = "1";
  node_.Attach("other", other_database_).options = {
      .name = "other", .mode = StoreMode::kReadOnly, .ownership = Ownership::kShared};
  ASSERT_OK(node_.Start());
  node_.Get("k", "other");
  node_.Get("k");
  Evict();
  ASSERT_EQ(node_.stats().stores[1].flash_admission.admitted, 1);
  ASSERT_OK(node_.Shutdown());
  other_database_.rows["k"] = "2";
  ASSERT_OK(node_.Start());
  EXPECT_EQ(node_.Get("k", "other"), "2");
  EXPECT_EQ(Trace("k"), "1 from flash");
}

TEST_F(Flash, StartsEmptyWhenItsIndexNoLongerFits) {
  const std::function<void()> changes[] = {
      [this] { node_.options().memory.shards = 2; }, [this] { node_.options().flash->size *= 2; },
      [this] { settings().blocks = BlockRule{.by = BlockRule::By::kPrefix}; },
      [this] { loop_.JumpWallClock(-1h); }, [this] { node_.files().BytesOf(kPath).resize(5000); }};
  for (const auto& change : changes) {
    StopWithACopy();
    change();
    ASSERT_OK(node_.Start());
    EXPECT_EQ(node_.stats().flash_items, 0);
  }
}

TEST_F(Flash, CrashAtAnyStepOfShutdownLeavesNoStaleCopy) {
  for (uint64_t steps = 1; steps < 40; ++steps) {
    database_.rows["k"] = "1";
    StartWithACopy();
    ASSERT_OK(node_.Put("k", "2"));
    node_.files().faults().die_after = steps;
    node_.Shutdown(1s).IgnoreError();
    node_.LosePower();
    node_.files().faults() = {};
    ASSERT_OK(node_.Start());
    ASSERT_EQ(node_.Get("k"), "2");
    ASSERT_OK(node_.Flush());
  }
}

// The fixture's run read "k" and "absent" as this one's clock began, and then stopped.
TEST_F(Flash, StartsWarmFromTheFilesOfVersion1) {
  PosixFileSystem real;
  const std::string fixture = WEIR_SOURCE_DIR "/tests/fixtures/flash-1/";
  node_.files().Restore(
      {{kPath, ReadWholeFile(real, fixture + "flash").value()},
       {"/data/flash-restart", ReadWholeFile(real, fixture + "flash-restart").value()}});
  database_.claim = {.lineage = 7683572991700741499,
                     .journal = 3492216121572682841,
                     .started = 1,
                     .epoch = 2,
                     .released = true};
  node_.options().flash->size = 20 << 10;
  node_.options().memory.shards = 2;
  settings().refresh_after = 2h;
  loop_.RunFor(119min);
  ASSERT_OK(node_.Start());
  EXPECT_EQ(Trace("k"), "1 from flash");
  EXPECT_EQ(Trace("absent"), "<none> from flash");
  loop_.RunFor(2min);
  EXPECT_EQ(Trace("k"), "1 from the store");
}

using MemoryAdmission = Flash;

TEST_F(MemoryAdmission, ScanIsAnsweredButDisplacesNothing) {
  node_.options().flash.reset();
  node_.options().memory.admission.alpha = 2;
  ASSERT_OK(node_.Start());
  EXPECT_EQ(Trace("k"), "1 from the store");
  EXPECT_EQ(stats().items, 0);
  for (int i = 0; i < 5; ++i) node_.Get("k");
  const AdmissionCounts before = stats().memory_admission;
  PushOut();
  EXPECT_EQ(Trace("k"), "1 from memory");
  EXPECT_EQ(stats().memory_admission.admitted, 1);
  EXPECT_EQ(stats().memory_admission.bypassed, before.bypassed + 3000);
  EXPECT_OK(node_.cache().Audit());
}

TEST_F(MemoryAdmission, WritesAreAlwaysTaken) {
  node_.options().memory.admission.alpha = 1000;
  for (const StoreMode mode : {StoreMode::kWriteBack, StoreMode::kWriteThrough}) {
    settings().mode = mode;
    ASSERT_OK(node_.Start());
    ASSERT_OK(node_.Put("new", "1"));
    ASSERT_OK(node_.Run(IncrementOp("k", 1)).status);
    ASSERT_OK(node_.Flush());
    EXPECT_EQ(Trace("new"), "1 from memory");
    EXPECT_EQ(Trace("k"), *database_.Get("k") + " from memory");
  }
}

TEST_F(MemoryAdmission, WhatMemoryBypassesIsOfferedToFlash) {
  node_.options().memory.admission.alpha = 1000;
  ASSERT_OK(node_.Start());
  EXPECT_EQ(Trace("k"), "1 from the store");
  EXPECT_EQ(Trace("k"), "1 from flash");
  EXPECT_EQ(Trace("k"), "1 from flash");
}

// Admitting all would write several times the budget.
TEST_F(Flash, EachTierSpendsItsWriteBudgetAndNoMore) {
  constexpr uint64_t kBytesPerSecond = 200;
  constexpr uint64_t kSeconds = 200;
  node_.options().memory.size = 32 << 10;
  node_.options().memory.admission.write_budget = kBytesPerSecond * 24 * 3600;
  node_.options().flash->admission = node_.options().memory.admission;
  ASSERT_OK(node_.Start());
  Random random(1);
  const auto read_for = [&](Duration duration) {
    for (const Time end = loop_.Now() + duration; loop_.Now() < end; loop_.RunFor(20ms)) {
      node_.Get(fmt::format("{:20}", random.Below(random.Between(1, 3000))));
    }
    return node_.stats();
  };
  const Stats settled = read_for(100s);
  const Stats later = read_for(std::chrono::seconds(kSeconds));
  for (const auto tier : {&Stats::memory_admission, &Stats::flash_admission}) {
    EXPECT_NEAR((later.*tier).written_bytes - (settled.*tier).written_bytes,
                kBytesPerSecond * kSeconds, kBytesPerSecond * kSeconds * 0.1);
  }
  EXPECT_GT(stats().memory_admission.bypassed, stats().memory_admission.admitted);
  EXPECT_GT(stats().flash_admission.bypassed, stats().flash_admission.admitted);
}

}  // namespace
}  // namespace weir::test
