// An atomic batch takes effect whole, or not at all.

#include "tests/cache/cache_fixture.h"

namespace weir::test {
namespace {

class Atomic : public CacheTest {
 protected:
  Atomic() { node_.options().memory.shards = 8; }

  Future<Results> Begin(std::vector<Operation> operations, uint64_t stream = 0) {
    return node_.Begin(std::move(operations), {.stream = stream, .atomic = true});
  }
  std::vector<Result> Run(std::vector<Operation> operations) {
    return node_.Wait(Begin(std::move(operations))).value();
  }
};

TEST_F(Atomic, LaterOperationsSeeEarlierOnesAndABlindWriteLoadsNothing) {
  ASSERT_OK(node_.Start());
  const auto results = Run({PutOp("a", "1"), IncrementOp("a", 2), DeleteOp("b"), GetOp("a")});
  EXPECT_EQ(results[1].number, 3);
  EXPECT_EQ(Show(results[3]), "3");
  EXPECT_EQ(results[3].version, node_.Run(GetOp("a")).version);
  EXPECT_EQ(database_.loads, 0);
}

TEST_F(Atomic, AConditionThatFailsOrAnErrorCancelsAllOfIt) {
  database_.rows["text"] = "no number";
  ASSERT_OK(node_.Start());
  auto results = Run({PutOp("a", "1"), PutIfOp("text", std::nullopt, "x"), GetOp("a")});
  EXPECT_TRUE(absl::IsAborted(results[0].status) && absl::IsAborted(results[2].status));
  EXPECT_THAT(results[0].status.ToString(), testing::HasSubstr("condition of member 2 of 3"));
  EXPECT_TRUE(results[1].status.ok() && !results[1].applied);

  results = Run({PutOp("a", "1"), IncrementOp("text")});
  EXPECT_TRUE(absl::IsAborted(results[0].status));
  EXPECT_TRUE(absl::IsFailedPrecondition(results[1].status));

  faults().unreadable_key = "broken";
  results = Run({PutOp("a", "1"), GetOp("cold"), GetOp("broken")});
  EXPECT_TRUE(absl::IsAborted(results[0].status));
  EXPECT_FALSE(results[2].status.ok() || absl::IsAborted(results[2].status));
  EXPECT_EQ(stats().dirty_items, 0);
  EXPECT_EQ(node_.Get("a"), "<none>");
}

TEST_F(Atomic, AnAnswerThatIsTooLargeCancelsAllOfIt) {
  node_.options().limits.max_batch_bytes = 1000;
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("large", std::string(600, 'v')));
  const auto results = Run({PutOp("a", "1"), GetOp("large"), GetOp("large")});
  EXPECT_TRUE(absl::IsResourceExhausted(results[2].status));
  EXPECT_EQ(node_.Get("a"), "<none>");
}

TEST_F(Atomic, ReadsFarMoreKeysThanMemoryHoldsWithOneLoadEach) {
  UseTinyMemory();
  ASSERT_OK(node_.Start());
  std::deque<std::string> keys;
  std::vector<Operation> operations;
  for (int i = 0; i < 1000; ++i) {
    database_.rows[keys.emplace_back(std::to_string(i))] = "1";
    operations.push_back(IncrementOp(keys.back()));
  }
  for (const Result& result : Run(operations)) ASSERT_EQ(result.number, 2) << result.status;
  EXPECT_EQ(stats().loads, 1000);
  ASSERT_OK(node_.Flush());
  EXPECT_EQ(database_.Get("999"), "2");
  EXPECT_OK(node_.cache().Audit());
}

TEST_F(Atomic, WhileItWaitsItHoldsUpNobodyAndThenSeesTheirWrites) {
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("hot", "1"));
  faults().hold_load_answers = true;
  const auto slow = Begin({IncrementOp("hot"), IncrementOp("cold")});
  WaitForHeldCall();
  EXPECT_EQ(Run({IncrementOp("hot", 10)})[0].number, 11);
  ASSERT_OK(node_.Flush());
  store_.connection.Release();
  EXPECT_EQ(node_.Wait(slow)->front().number, 12);
}

TEST_F(Atomic, KeepsItsPlaceInItsStreamOnEveryKey) {
  ASSERT_OK(node_.Start());
  faults().hold_load_answers = true;
  const uint64_t stream = NewStream();
  const auto first = node_.Begin({IncrementOp("a", 1)}, {.stream = stream});
  const auto second = Begin({IncrementOp("a", 10), PutOp("b", "second")}, stream);
  const auto third = Begin({GetOp("b"), PutOp("c", "third")}, stream);
  const auto last = node_.Begin({GetOp("c"), PutOp("b", "last")}, {.stream = stream});
  WaitForHeldCall();
  store_.connection.Release();
  EXPECT_EQ(Show(node_.Wait(last)->front()), "third");
  EXPECT_EQ(node_.Wait(second)->front().number, 11);
  EXPECT_EQ(Show(node_.Wait(third)->front()), "second");
  EXPECT_EQ(node_.Get("b"), "last");
}

TEST_F(Atomic, ARepeatChangesNothingEvenAfterACrash) {
  ASSERT_OK(node_.Start());
  const std::vector batch = {IncrementOp("a", 5, "id"), PutOp("b", "batch"), GetOp("b")};
  ASSERT_EQ(Run(batch)[0].number, 5);
  ASSERT_OK(node_.Put("b", "later"));
  node_.LosePower();
  ASSERT_OK(node_.Start());
  const auto results = Run(batch);
  EXPECT_EQ(results[0].number, 5);
  EXPECT_TRUE(results[1].applied);
  EXPECT_EQ(Show(results[2]), "later");
  EXPECT_EQ(node_.Get("a"), "5");

  const auto mixed = Run({IncrementOp("a", 5, "id"), IncrementOp("c", 1, "new")});
  EXPECT_TRUE(absl::IsFailedPrecondition(mixed[1].status));
  EXPECT_EQ(node_.Get("c"), "<none>");
}

TEST_F(Atomic, TwoTriesThatWaitTogetherCountOnce) {
  ASSERT_OK(node_.Start());
  const std::vector batch = {IncrementOp("a", 5, "id"), IncrementOp("b", -5, "id")};
  const auto first = Begin(batch);
  EXPECT_EQ(Run(batch)[0].number, 5);
  EXPECT_EQ(node_.Wait(first)->back().number, -5);
  EXPECT_EQ(node_.Get("a"), "5");
}

TEST_F(Atomic, IdsThatCouldNotAnswerARepeatAreRefused) {
  ASSERT_OK(node_.Start());
  for (const Operation& second : {IncrementOp("a", 1, "id"), IncrementOp("b")}) {
    const Results results = node_.Wait(Begin({IncrementOp("a", 1, "id"), second}));
    EXPECT_TRUE(absl::IsInvalidArgument(results.status())) << results.status();
  }
}

TEST_F(Atomic, WaitsForRoomInTheJournalUnlessItCanNeverFit) {
  UseTinyJournal();
  node_.options().limits.request_ids = 10;
  ASSERT_OK(node_.Start());
  const std::string value(2000, 'v');
  std::vector<Future<Results>> batches;
  for (int i = 0; i < 100; ++i) {
    batches.push_back(
        Begin({PutOp("a" + std::to_string(i), value), PutOp("b" + std::to_string(i), value)}));
  }
  for (const auto& batch : batches) ASSERT_OK(node_.Wait(batch)->front().status);
  EXPECT_LE(node_.files().BytesUsed(".log"), node_.options().journal.max_size);
  const auto results = Run(std::vector(4, PutOp("large", value)));
  EXPECT_THAT(results.back().status.ToString(), testing::HasSubstr("journal.max_size"));
  EXPECT_EQ(node_.Get("large"), "<none>");
}

TEST_F(Atomic, ManyThatWaitForMemoryAreLetInAFewAtATime) {
  UseTinyMemory();
  ASSERT_OK(node_.Start());
  const std::string value(500, 'v');
  std::vector<Future<Results>> batches;
  for (int i = 0; i < 300; ++i) {
    batches.push_back(
        Begin({PutOp("a" + std::to_string(i), value), PutOp("b" + std::to_string(i), value)}));
  }
  uint64_t most = 0;
  ASSERT_TRUE(loop_.RunUntil([&] {
    most = std::max(most, node_.stats().memory_bytes);
    return std::ranges::all_of(batches, &Future<Results>::ready);
  }));
  for (const auto& batch : batches) ASSERT_OK(batch.get()->front().status);
  EXPECT_LT(most, 4 * node_.options().memory.size);
}

TEST_F(Atomic, IsAnsweredAtShutdownWithAllThatFollowIt) {
  ASSERT_OK(node_.Start());
  faults().hold_load_answers = true;
  const uint64_t stream = NewStream();
  const auto waiting = Begin({GetOp("cold"), PutOp("b", "1")}, stream);
  const auto following = node_.Begin({PutOp("b", "2")}, {.stream = stream});
  WaitForHeldCall();
  ASSERT_OK(node_.Shutdown());
  EXPECT_TRUE(absl::IsUnavailable(node_.Wait(waiting)->front().status));
  EXPECT_TRUE(absl::IsUnavailable(node_.Wait(following)->front().status));
}

TEST_F(Atomic, NeedsWriteBack) {
  settings().mode = StoreMode::kWriteThrough;
  ASSERT_OK(node_.Start());
  EXPECT_TRUE(absl::IsFailedPrecondition(node_.Wait(Begin({PutOp("a", "1")})).status()));
  EXPECT_TRUE(database_.rows.empty());
}

}  // namespace
}  // namespace weir::test
