#include "tests/cache/cache_fixture.h"

namespace weir::test {
namespace {

class Defragmenting : public CacheTest {
 protected:
  static constexpr int kFlood = 5000;
  static constexpr uint64_t kFloodedBytes = 100'000;  // The flood's slots take more.

  Defragmenting() {
    node_.options().memory.size = 1 << 20;
    node_.options().memory.min_transit = 1024;
  }

  // Starts the node, and fills its low slots with tiny clean entries.
  void Flood() {
    ASSERT_OK(node_.Start());
    for (int i = 0; i < kFlood; ++i) node_.Get(flood_.emplace_back(std::to_string(i)));
  }
  // Drops the flood's entries, so that the lowest slots are the first to be used again.
  void Ebb() { ASSERT_OK(node_.Invalidate({flood_.rbegin(), flood_.rend()})); }
  bool SlotsAreGivenBack() {
    return loop_.RunUntil([this] { return node_.stats().memory_bytes < 5000; }, 5s);
  }

 private:
  std::vector<std::string> flood_;
};

TEST_F(Defragmenting, LargeValuesGetTheMemoryOfTinyEntriesThatHaveGone) {
  node_.options().memory.policy = "lru";
  ASSERT_OK(node_.Start());
  for (int i = 0; i < 20'000; ++i) node_.Get(std::to_string(i));
  for (int i = 0; i < 500; ++i) {
    ASSERT_OK(node_.Put(std::to_string(i), std::string(10'000, 'x')));
    ASSERT_OK(node_.Flush());
    loop_.RunFor(10ms);
  }
  EXPECT_GE(stats().items, 100);
  EXPECT_LE(stats().items, 101);
  EXPECT_OK(node_.cache().Audit());
}

TEST_F(Defragmenting, EntriesThatMoveAreStillReadStoredAndRetried) {
  Flood();
  database_.rows["clean"] = "1";
  database_.refuses = [](const Item& item) { return item.key() == "rejected"; };
  EXPECT_EQ(node_.Get("clean"), "1");
  ASSERT_OK(node_.Put("rejected", "2"));
  ASSERT_FALSE(node_.Flush().ok());
  ASSERT_OK(node_.Put("dirty", "3"));
  Ebb();
  ASSERT_TRUE(SlotsAreGivenBack());
  EXPECT_OK(node_.cache().Audit());

  database_.loads = 0;
  EXPECT_EQ(node_.Get("clean") + node_.Get("rejected") + node_.Get("dirty"), "123");
  EXPECT_EQ(database_.loads, 0);
  database_.refuses = [](const Item&) { return false; };
  EXPECT_EQ(node_.RetryRejected().value(), 1);
  ASSERT_OK(node_.Flush());
  EXPECT_EQ(database_.rows, (Rows{{"clean", "1"}, {"rejected", "2"}, {"dirty", "3"}}));
}

TEST_F(Defragmenting, AnEntryInFlightStaysAndAQueuedOneMoves) {
  Flood();
  ASSERT_OK(node_.Put("flying", "1"));
  faults().hold_writes = true;
  node_.BeginFlush({"flying"});
  WaitForHeldCall();
  ASSERT_OK(node_.Put("queued", "2"));
  const Future<absl::Status> flushed = node_.BeginFlush({"queued"});
  Ebb();
  loop_.RunFor(500ms);
  EXPECT_GT(node_.stats().memory_bytes, kFloodedBytes);
  EXPECT_OK(node_.cache().Audit());

  store_.connection.Release();
  ASSERT_OK(node_.Wait(flushed));
  EXPECT_EQ(database_.rows, (Rows{{"flying", "1"}, {"queued", "2"}}));
  EXPECT_TRUE(SlotsAreGivenBack());
}

TEST_F(Defragmenting, NoEntryEscapesAnInvalidateByMoving) {
  Flood();
  for (int i = 0; i < 1000; ++i) node_.Get("top" + std::to_string(i));
  Ebb();
  const uint64_t before = node_.stats().memory_bytes;
  ASSERT_TRUE(loop_.RunUntil([&] { return node_.stats().memory_bytes < before; }));
  ASSERT_OK(node_.Invalidate());
  EXPECT_EQ(stats().items, 0);
  EXPECT_TRUE(SlotsAreGivenBack());
}

TEST_F(Defragmenting, ItemsAreReallocatedOnceForEachRiseInWaste) {
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("k", "v"));
  // Whether the item is a new one after a second with that much waste.
  const auto reallocates = [this](int64_t waste) {
    const Item before = node_.Run(GetOp("k")).item;
    node_.allocator().waste = waste;
    loop_.RunFor(1s);
    EXPECT_EQ(node_.Get("k"), "v");
    return node_.Run(GetOp("k")).item.key().data() != before.key().data();
  };
  EXPECT_FALSE(reallocates(100'000));
  EXPECT_TRUE(reallocates(200'000));
  EXPECT_FALSE(reallocates(300'000));
  EXPECT_TRUE(reallocates(400'000));
  EXPECT_FALSE(reallocates(0));
  EXPECT_TRUE(reallocates(200'000));
  EXPECT_OK(node_.cache().Audit());
}

}  // namespace
}  // namespace weir::test
