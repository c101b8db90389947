// An ordered batch takes effect in order across its keys, without a sync or a load for each.

#include "tests/cache/cache_fixture.h"

namespace weir::test {
namespace {

class Ordered : public CacheTest {
 protected:
  Ordered() { node_.options().memory.shards = 8; }

  Future<Results> Begin(std::vector<Operation> operations) {
    return node_.Begin(std::move(operations), {.ordered = true});
  }
};

TEST_F(Ordered, AWriteWaitsForTheLoadOfAnEarlierOperationOnAnotherKey) {
  database_.rows["cold"] = "1";
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("later", "old"));
  faults().hold_load_answers = true;
  const Future<Results> batch = Begin({IncrementOp("cold"), PutOp("later", "new"), GetOp("later")});
  WaitForHeldCall();
  EXPECT_EQ(node_.Get("later"), "old");
  store_.connection.Release();
  const std::vector<Result> results = node_.Wait(batch).value();
  ASSERT_EQ(results.size(), 3);
  EXPECT_EQ(results[0].number, 2);
  EXPECT_EQ(Show(results[2]), "new");
}

TEST_F(Ordered, LoadsItsMissesTogetherAndOnceThoughMemoryCannotHoldThem) {
  UseTinyMemory();
  ASSERT_OK(node_.Start());
  std::vector<Operation> operations;
  for (int i = 0; i < 200; ++i) {
    const auto [row, is_new] = database_.rows.emplace("key" + std::to_string(i), std::to_string(i));
    operations.push_back(GetOp(row->first));
  }
  faults().hold_load_answers = true;
  const Future<Results> batch = Begin(operations);
  WaitForHeldCall();
  EXPECT_EQ(stats().misses, 200);
  store_.connection.Release();
  const std::vector<Result> results = node_.Wait(batch).value();
  ASSERT_EQ(results.size(), 200);
  for (int i = 0; i < 200; ++i) EXPECT_EQ(Show(results[i]), std::to_string(i));
  EXPECT_EQ(database_.loads, 200);
}

TEST_F(Ordered, StopsBeforeAnInvalidOperationAndFailsWholeOnlyForTheFirst) {
  ASSERT_OK(node_.Start());
  EXPECT_EQ(node_.Wait(Begin({PutOp("a", "1"), PutOp("", "1"), PutOp("b", "1")})).value().size(),
            1);
  EXPECT_TRUE(
      absl::IsInvalidArgument(node_.Wait(Begin({PutOp("", "1"), PutOp("b", "1")})).status()));
  EXPECT_EQ(node_.Get("a"), "1");
  EXPECT_EQ(node_.Get("b"), "<none>");
}

}  // namespace
}  // namespace weir::test
