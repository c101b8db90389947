#include "tests/cache/cache_fixture.h"

namespace weir::test {
namespace {

class DirtyListing : public CacheTest {
 protected:
  DirtyListing() { node_.options().memory.shards = 3; }

  absl::StatusOr<DirtyPage> List(DirtyQuery query) {
    const Future<absl::StatusOr<DirtyPage>> page;
    node_.cache().ListDirty(std::move(query), {}, page.callback());
    return node_.Wait(page);
  }
};

TEST_F(DirtyListing, GivesEachKeyOnceWhileTheTableGrowsAndShrinks) {
  ASSERT_OK(node_.Start());
  std::map<std::string, int> expected;
  for (int i = 0; i < 300; ++i) {
    ASSERT_OK(node_.Put(std::to_string(i), "v"));
    expected[std::to_string(i)] = 1;
  }
  std::map<std::string, int> listed;
  DirtyQuery query{.limit = 7};
  for (int pages = 0; pages == 0 || !query.cursor.empty(); ++pages) {
    const DirtyPage page = List(query).value();
    EXPECT_LE(page.entries.size(), 7);
    for (const DirtyKey& dirty : page.entries) ++listed[dirty.key];
    query.cursor = page.cursor;
    ASSERT_OK(node_.Put(std::to_string(pages), "rewritten"));
    if (pages % 10 == 3) {
      PushOut();
      PushOut();
    }
    if (pages % 10 == 7) {
      ASSERT_OK(node_.Invalidate());
      loop_.RunFor(1s);
    }
  }
  EXPECT_EQ(listed, expected);
  EXPECT_TRUE(database_.rows.empty());
}

TEST_F(DirtyListing, RefusesACursorThatIsForgedOrFromAnEarlierRun) {
  ASSERT_OK(node_.Start());
  for (const char* key : {"a", "b", "c", "d", "e", "f"}) ASSERT_OK(node_.Put(key, "v"));
  const std::string cursor = List({.limit = 1})->cursor;
  ASSERT_OK(List({.cursor = cursor}).status());
  for (size_t i = 0; i < cursor.size(); ++i) {
    std::string forged = cursor;
    forged[i] ^= 1;
    EXPECT_EQ(List({.cursor = forged}).status(), BadCursorError());
    EXPECT_EQ(List({.cursor = cursor.substr(0, i) + "x" + cursor.substr(i)}).status(),
              BadCursorError());
  }
  ASSERT_OK(node_.Start());
  EXPECT_EQ(List({.cursor = cursor}).status(), BadCursorError());
}

}  // namespace
}  // namespace weir::test
