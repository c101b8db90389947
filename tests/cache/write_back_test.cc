// How writes reach a store that is slow, down, or refuses some.

#include "tests/cache/cache_fixture.h"

namespace weir::test {
namespace {

using WriteBack = CacheTest;

TEST_F(WriteBack, WriteDuringAWritebackStaysDirty) {
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("k", "1"));
  faults().hold_writes = true;
  const auto flushed = node_.BeginFlush();
  WaitForHeldCall();
  ASSERT_OK(node_.Put("k", "2"));
  store_.connection.Release();
  ASSERT_OK(node_.Wait(flushed));
  EXPECT_EQ(stats().dirty_items, 1);
  ASSERT_OK(node_.Flush());
  EXPECT_EQ(database_.writes["k"], (Writes{"1", "2"}));
}

TEST_F(WriteBack, RetryCarriesTheNewestValueAndAWriteThatLandsLateIsFenced) {
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("k", "1"));
  faults().hold_writes = true;
  const auto flushed = node_.BeginFlush();
  WaitForHeldCall();
  ASSERT_OK(node_.Put("k", "2"));
  faults().hold_writes = false;
  store_.connection.TimeOutHeld();
  ASSERT_OK(node_.Wait(flushed));
  store_.connection.Release();
  EXPECT_EQ(database_.writes["k"], (Writes{"2"}));
}

TEST_F(WriteBack, PutDeletePutCostsOneWrite) {
  ASSERT_OK(node_.Start());
  for (const Operation& op : {PutOp("k", "1"), DeleteOp("k"), PutOp("k", "3")}) node_.Run(op);
  ASSERT_OK(node_.Flush());
  EXPECT_EQ(database_.writes["k"], (Writes{"3"}));
}

TEST_F(WriteBack, EvictedPutAndDeleteStayReadableUntilStored) {
  UseTinyMemory();
  database_.rows = {{"put", "old"}, {"deleted", "old"}};
  ASSERT_OK(node_.Start());
  faults().hold_writes = true;
  ASSERT_OK(node_.Put("put", "new"));
  ASSERT_OK(node_.Run(DeleteOp("deleted")).status);
  PushOut();
  ASSERT_GT(store_.connection.held(), 0);
  EXPECT_EQ(node_.Get("put"), "new");
  EXPECT_EQ(node_.Get("deleted"), "<none>");
  store_.connection.Release();
  PushOut();
  EXPECT_EQ(database_.rows, (Rows{{"put", "new"}}));
}

TEST_F(WriteBack, KeyThatAlwaysHasAPendingWriteIsReadAndStoredOnTime) {
  settings().max_dirty_age = 1s;
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("k", "0"));
  for (int sent = 1; sent <= 10'000; ++sent) {  // Two a millisecond: faster than they commit.
    node_.Begin({IncrementOp("k")});
    loop_.RunFor(500us);
    ASSERT_GE(std::stoi(database_.Get("k").value_or("0")), sent - 2000);
    const auto hit = node_.Begin({GetOp("k")});
    ASSERT_TRUE(hit.ready());
  }
  EXPECT_LE(database_.writes["k"].size(), 6);
}

TEST_F(WriteBack, PutWithFlushLeavesTheLastAcknowledgedValueWhetherOrNotItFails) {
  ASSERT_OK(node_.Start());
  Operation put = PutOp("k", "2");
  put.flush = true;
  ASSERT_OK(node_.Put("k", "1"));
  ASSERT_OK(node_.Run(put).status);
  EXPECT_EQ(database_.writes["k"], (Writes{"2"}));

  faults().down = true;
  put.value = "3";
  EXPECT_THAT(node_.Run(put).status, FailsWith(kUnavailable, "failing writes"));
  ASSERT_OK(node_.Put("k", "4"));
  faults().down = false;
  ASSERT_OK(node_.Shutdown());
  EXPECT_EQ(database_.writes["k"], (Writes{"2", "4"}));
}

TEST_F(WriteBack, MaxDirtyCleansTheOldestAndKeepsThemCached) {
  node_.options().memory.max_dirty = 10'000;
  ASSERT_OK(node_.Start());
  for (int i = 0; i < 200; ++i) {
    ASSERT_OK(node_.Put(std::to_string(i), std::string(400, 'x')));
    ASSERT_LE(stats().dirty_bytes, 11'000);
  }
  EXPECT_TRUE(database_.rows.contains("0") && !database_.rows.contains("199"));
  EXPECT_EQ(stats().items, 200);
}

TEST_F(WriteBack, FullJournalEmptiesItselfWithoutAnAgeLimit) {
  UseTinyJournal();
  settings().max_dirty_age = kNever;
  ASSERT_OK(node_.Start());
  for (int i = 0; i < 1000; ++i) {
    ASSERT_OK(node_.Put(std::to_string(i), std::string(1000, 'x')));
    ASSERT_LE(node_.files().BytesUsed(".log"), node_.options().journal.max_size);
  }
  EXPECT_GT(stats().writebacks[static_cast<size_t>(WritebackReason::kJournal)], 900);
}

TEST_F(WriteBack, BatchesShrinkUntilASlowStoreCanFinishThem) {
  ASSERT_OK(node_.Start());
  for (int i = 0; i < 1000; ++i) ASSERT_OK(node_.Put(std::to_string(i), "v"));
  faults().per_item = 20ms;
  loop_.RunFor(20min);
  EXPECT_EQ(database_.rows.size(), 1000);
}

TEST_F(WriteBack, ShutdownDrainsWhileServingThenRefusesWrites) {
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("before", "1"));
  faults().hold_writes = true;
  const auto stopped = node_.BeginShutdown(25s);
  WaitForHeldCall();
  ASSERT_OK(node_.Put("during", "2"));
  store_.connection.Release();
  ASSERT_OK(node_.Wait(stopped));
  EXPECT_THAT(node_.Put("after", "3"), FailsWith(kUnavailable, "shutting down"));
  EXPECT_EQ(database_.rows, (Rows{{"before", "1"}, {"during", "2"}}));
  EXPECT_TRUE(database_.claim->released);
}

class Outage : public CacheTest {
 protected:
  // Gives the first refusal.
  absl::Status Fill(Rows& written) {
    while (written.size() < 10'000) {
      const std::string key = std::to_string(written.size());
      WEIR_RETURN_IF_ERROR(node_.Put(key, std::string(200, 'x')));
      written[key] = std::string(200, 'x');
    }
    return absl::OkStatus();
  }
};

TEST_F(Outage, RefusesWritersServesHitsAndDrainsAfterwards) {
  UseTinyMemory();
  ASSERT_OK(node_.Start());
  faults().down = true;
  Rows written;
  EXPECT_THAT(Fill(written), FailsWith(kUnavailable, "memory.size"));
  EXPECT_LE(node_.stats().memory_bytes, 8192 + 2048);
  EXPECT_EQ(node_.Get("0"), written["0"]);
  EXPECT_THAT(node_.Run(GetOp("miss")).status, FailsWith(kUnavailable, "failing reads"));
  EXPECT_THAT(node_.Flush(), FailsWith(kUnavailable, "failing writes"));
  EXPECT_TRUE(node_.cache().Serving());
  EXPECT_FALSE(stats().up);

  faults().down = false;
  ASSERT_OK(node_.Flush());
  EXPECT_EQ(database_.rows, written);
  loop_.RunFor(3s);
  EXPECT_TRUE(stats().up);
}

TEST_F(Outage, IncrementThatWaitsForRoomLoadsNothing) {
  UseTinyMemory();
  ASSERT_OK(node_.Start());
  faults().hold_writes = true;
  Rows written;
  ASSERT_FALSE(Fill(written).ok());
  EXPECT_THAT(node_.Run(IncrementOp("uncached")).status, FailsWith(kUnavailable, "memory.size"));
  EXPECT_EQ(database_.loads, 0);
}

TEST_F(Outage, RetriesBackOff) {
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("k", "1"));
  faults().down = true;
  node_.BeginFlush();
  loop_.RunFor(60s);
  // Thirty of them are checks of the claim. Without jitter there would be 95 in all.
  EXPECT_THAT(stats().errors, testing::AllOf(testing::Gt(100), testing::Lt(130)));
}

TEST_F(Outage, LeavesOtherStoresTheirShareOfMemory) {
  node_.options().memory = {.size = 100'000, .shards = 2, .min_transit = 2000};
  node_.Attach("other", other_database_);
  settings().max_dirty_age = 100ms;
  ASSERT_OK(node_.Start());
  faults().down = true;
  ASSERT_OK(node_.Put("first", "1"));
  loop_.RunFor(1s);
  Rows written;
  EXPECT_THAT(Fill(written), FailsWith(kUnavailable, "its share of memory.size"));
  EXPECT_LE(stats().dirty_bytes, 51'000);
  for (int i = 0; i < 1000; ++i) {
    ASSERT_OK(node_.Run(In("other", PutOp(std::to_string(i), std::string(200, 'y')))).status);
  }
  EXPECT_GT(node_.stats().stores[1].items, 50);
}

TEST_F(Outage, StoreThatHangsStallsNoOther) {
  UseTinyMemory();
  node_.Attach("other", other_database_);
  ASSERT_OK(node_.Start());
  faults().hold_writes = true;
  Rows written;
  EXPECT_THAT(Fill(written), FailsWith(kUnavailable, "is behind"));
  const Time start = loop_.Now();
  for (int i = 0; i < 20; ++i)
    ASSERT_OK(node_.Run(In("other", PutOp(std::to_string(i), "v"))).status);
  EXPECT_LT(loop_.Now() - start, 1s);
}

TEST_F(Outage, ShutdownEndsAtItsDeadlineWithTheJournalWhole) {
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("k", "1"));
  faults().down = true;
  const Time start = loop_.Now();
  EXPECT_THAT(node_.Shutdown(10s), FailsWith(kUnavailable, "stay in the journal"));
  EXPECT_NEAR(ToSeconds(loop_.Now() - start), 10, 0.1);
  faults().down = false;
  ASSERT_OK(node_.Start());
  EXPECT_EQ(node_.Get("k"), "1");
}

class Rejected : public CacheTest {
 protected:
  Rejected() {
    database_.rows["k"] = "old";
    database_.refuses = [](const Item& item) { return item.value() == "bad"; };
  }

  void Reject() {
    ASSERT_OK(node_.Start());
    ASSERT_OK(node_.Put("k", "bad"));
    ASSERT_OK(node_.Put("other", "good"));
    ASSERT_THAT(node_.Flush(), FailsWith(kFailedPrecondition, "violates a constraint"));
  }
};

TEST_F(Rejected, IsKeptListedAndBlocksNoOtherKeyNorTheJournal) {
  UseTinyMemory();
  UseTinyJournal();
  Reject();
  EXPECT_EQ(database_.Get("other"), "good");
  EXPECT_OK(node_.Flush({"other"}));
  PushOut();
  for (int i = 0; i < 500; ++i) ASSERT_OK(node_.Put("other", std::string(200, 'x')));
  EXPECT_THAT(node_.Shutdown(), FailsWith(kFailedPrecondition, "rejected 1 record"));
  EXPECT_FALSE(database_.claim->released);

  ASSERT_OK(node_.Start());
  EXPECT_EQ(node_.Get("k"), "bad");
  const RejectionList list = *node_.ListRejected();
  ASSERT_EQ(list.total, 1);
  EXPECT_EQ(list.records[0].key, "k");
  EXPECT_EQ(list.records[0].reason, "violates a constraint");
}

TEST_F(Rejected, NewerWriteSupersedesItForGood) {
  Reject();
  ASSERT_OK(node_.Put("k", "2"));
  ASSERT_OK(node_.Flush());
  database_.refuses = [](const Item&) { return false; };
  node_.LosePower();
  ASSERT_OK(node_.Start());
  EXPECT_EQ(*node_.RetryRejected(), 0);
  EXPECT_EQ(database_.writes["k"], (Writes{"2"}));
}

TEST_F(Rejected, NewerWriteSupersedesItWithoutAJournalToo) {
  node_.options().journal.durability = Durability::kNone;
  Reject();
  loop_.RunFor(1s);
  ASSERT_OK(node_.Put("k", "2"));
  ASSERT_OK(node_.Flush());
  ASSERT_OK(node_.Start());
  EXPECT_EQ(node_.Get("k"), "2");
}

TEST_F(Rejected, ManyAtOnceDoNotHoldUpOtherWrites) {
  ASSERT_OK(node_.Start());
  for (int i = 0; i < 500; ++i) ASSERT_OK(node_.Put(std::to_string(i), "bad"));
  node_.BeginFlush();
  ASSERT_TRUE(loop_.RunUntil([this] { return stats().rejected_items == 500; }));
  ASSERT_OK(node_.Put("other", "good"));
  EXPECT_LT(node_.files().List("/data/journal/rejected")->size(), 50);
}

TEST_F(Rejected, RetryStoresItOnceTheStoreWill) {
  Reject();
  EXPECT_THAT(node_.RetryRejected().status(), FailsWith(kFailedPrecondition, "rejected"));
  database_.refuses = [](const Item&) { return false; };
  EXPECT_EQ(*node_.RetryRejected(), 1);
  EXPECT_EQ(database_.Get("k"), "bad");
  EXPECT_OK(node_.Shutdown());
  EXPECT_EQ(node_.files().BytesUsed(".record"), 0);
}

TEST_F(Rejected, DropRestoresTheStoresValueDurably) {
  Reject();
  EXPECT_EQ(*node_.DropRejected(), 1);
  node_.LosePower();
  ASSERT_OK(node_.Start());
  EXPECT_EQ(node_.Get("k"), "old");
  EXPECT_OK(node_.Flush());
}

TEST_F(Rejected, BeyondItsLimitStaysInTheJournal) {
  UseTinyJournal();
  node_.options().journal.max_rejected = 0;
  Reject();
  for (int i = 0; i < 500; ++i) ASSERT_OK(node_.Put("other", std::string(200, 'x')));
  EXPECT_EQ(node_.files().BytesUsed(".record"), 0);
  node_.LosePower();
  ASSERT_OK(node_.Start());
  EXPECT_EQ(node_.Get("k"), "bad");
}

TEST_F(Rejected, FailsTheFlushThatCoveredItEvenIfItIsOverwrittenMeanwhile) {
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("k", "bad"));
  faults().hold_writes = true;
  const auto flushed = node_.BeginFlush();
  WaitForHeldCall();
  ASSERT_OK(node_.Put("k", "2"));
  store_.connection.Release();
  EXPECT_THAT(node_.Wait(flushed), FailsWith(kFailedPrecondition, "rejected"));
  EXPECT_OK(node_.Flush());
}

class WriteThrough : public CacheTest {
 protected:
  WriteThrough() { settings().mode = StoreMode::kWriteThrough; }
};

TEST_F(WriteThrough, FailedWriteLeavesNoCopyThatDiffersFromTheStore) {
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("k", "1"));
  faults().lost_answer_percent = 100;
  EXPECT_THAT(node_.Put("k", "2"), FailsWith(kUnavailable, "has not confirmed"));
  faults() = {};
  EXPECT_EQ(node_.Get("k"), "2");

  faults().hold_writes = true;
  const auto timed_out = node_.Begin({PutOp("k", "3")});
  WaitForHeldCall();
  store_.connection.TimeOutHeld();
  EXPECT_FALSE(node_.Wait(timed_out)->front().status.ok());
  EXPECT_EQ(node_.Get("k"), "2");
  store_.connection.Release();
  EXPECT_EQ(database_.Get("k"), "2");
}

TEST_F(WriteThrough, WithoutAClaimCachesNothingUntilAFailedWriteHasEnded) {
  settings().ownership = Ownership::kShared;
  database_.rows["k"] = "1";
  ASSERT_OK(node_.Start());
  faults().hold_writes = true;
  node_.Begin({PutOp("k", "2")});
  WaitForHeldCall();
  store_.connection.TimeOutHeld();
  loop_.RunFor(1s);
  EXPECT_EQ(node_.Get("k"), "1");
  store_.connection.Release();
  loop_.RunFor(1s);
  EXPECT_EQ(node_.Get("k"), "2");
}

TEST_F(WriteThrough, WritesDoNotQueueUpBehindAStoreThatHangs) {
  ASSERT_OK(node_.Start());
  faults().hold_writes = true;
  node_.Begin({PutOp("sent", "1")});
  WaitForHeldCall();
  const auto hurried = node_.Begin({PutOp("hurried", "1")}, {.deadline = loop_.Now() + 50ms});
  const auto patient = node_.Begin({PutOp("patient", "1")});
  loop_.RunFor(200ms);
  EXPECT_TRUE(hurried.ready() && !patient.ready());
  EXPECT_THAT(node_.Wait(patient)->front().status, FailsWith(kUnavailable, "limits.write_wait"));
  store_.connection.Release();
  loop_.RunFor(1s);
  EXPECT_EQ(database_.rows, (Rows{{"sent", "1"}}));
}

TEST_F(WriteThrough, CrowdOnOneKeyIsRefusedTogetherInAnOutage) {
  ASSERT_OK(node_.Start());
  faults().down = true;
  const Time start = loop_.Now();
  const Results results = node_.Wait(node_.Begin(std::vector(1000, PutOp("k", "1"))));
  EXPECT_THAT(results->back().status, FailsWith(kUnavailable, "limits.write_wait"));
  EXPECT_LT(loop_.Now() - start, 4s);
}

TEST_F(WriteThrough, IncrementWithAnIdCountsOnceAndIsNeverShownBeforeItIsStored) {
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("k", "1"));
  faults().down = true;
  EXPECT_THAT(node_.Run(IncrementOp("k", 1, "id")).status, FailsWith(kUnavailable, "failing"));
  EXPECT_THAT(node_.Run(GetOp("k")).status, FailsWith(kUnavailable, "not stored yet"));
  faults().down = false;
  ASSERT_OK(node_.Start());
  EXPECT_EQ(node_.Run(IncrementOp("k", 1, "id")).number, 2);
  EXPECT_EQ(database_.Get("k"), "2");
}

TEST_F(WriteThrough, SharedStoreRefusesIncrementAndConditions) {
  settings().ownership = Ownership::kShared;
  ASSERT_OK(node_.Start());
  EXPECT_THAT(node_.Run(IncrementOp("k")).status, FailsWith(kFailedPrecondition, "claim: true"));
  EXPECT_THAT(node_.Run(PutIfOp("k", "1", "2")).status,
              FailsWith(kFailedPrecondition, "sole owner"));
  EXPECT_OK(node_.Put("k", "1"));
  EXPECT_EQ(database_.claim, std::nullopt);
}

}  // namespace
}  // namespace weir::test
