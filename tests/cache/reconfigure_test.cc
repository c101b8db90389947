#include "tests/cache/cache_fixture.h"

namespace weir::test {
namespace {

class Reconfigure : public CacheTest {
 protected:
  void SetUp() override {
    node_.options().memory.size = 1 << 20;
    node_.options().memory.min_transit = 1024;
    ASSERT_OK(node_.Start());
  }

  void Put(int count) {
    for (int i = 0; i < count; ++i) ASSERT_OK(node_.Put(std::to_string(written_++), "v"));
  }

 private:
  int written_ = 0;
};

TEST_F(Reconfigure, MemoryShrinksWithoutRefusingAWriteAndGrowsAgain) {
  Put(8000);
  const uint64_t items = stats().items;
  faults().per_item = 1ms;  // Storing all that must go takes longer than limits.write_wait.
  node_.options().memory.size = 64 << 10;
  node_.Reconfigure();
  Put(3000);
  ASSERT_TRUE(loop_.RunUntil([this] { return node_.stats().memory_limit == 64 << 10; }));
  Put(1000);
  loop_.RunFor(1s);
  EXPECT_LE(node_.stats().memory_bytes, 64 << 10);
  EXPECT_GT(stats().items, items / 20) << "the slots of the larger memory must not crowd it out";

  node_.options().memory.size = 1 << 20;
  node_.Reconfigure();
  Put(8000);
  EXPECT_GT(stats().items, items * 9 / 10);
  EXPECT_OK(node_.cache().Audit());
}

TEST_F(Reconfigure, ANewPriceAppliesOnlyToWhatFollows) {
  node_.Get("a");
  settings().prices.read = 100;
  node_.Reconfigure();
  EXPECT_EQ(stats().read_cost, 1);
  node_.Get("b");
  EXPECT_EQ(stats().read_cost, 101);
  EXPECT_EQ(stats().uncached_read_cost, 101);
}

TEST_F(Reconfigure, NewAgesApplyToWhatIsCached) {
  ASSERT_OK(node_.Put("dirty", "v"));
  EXPECT_EQ(node_.Get("clean"), "<none>");
  database_.rows["clean"] = "edited";
  settings().max_dirty_age = settings().refresh_after = 1s;
  node_.Reconfigure();
  loop_.RunFor(1s);
  EXPECT_EQ(database_.Get("dirty"), "v");
  EXPECT_EQ(node_.Get("clean"), "edited");
}

TEST_F(Reconfigure, AgesForAnotherModeWaitForTheRestart) {
  ASSERT_OK(node_.Put("k", "v"));
  settings().mode = StoreMode::kWriteThrough;
  settings().max_dirty_age = 1s;
  node_.Reconfigure();
  loop_.RunFor(5s);
  EXPECT_EQ(stats().dirty_items, 1);
}

TEST_F(Reconfigure, ALowerCapOnDirtyDataIsReached) {
  Put(3000);
  node_.options().memory.max_dirty = 10'000;
  node_.Reconfigure();
  Put(100);
  EXPECT_TRUE(loop_.RunUntil([this] { return stats().dirty_bytes <= 10'000; }));
}

}  // namespace
}  // namespace weir::test
