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

class Scanning : public DirtyListing {
 protected:
  Future<absl::StatusOr<ScanPage>> BeginPage(ScanQuery query) {
    Future<absl::StatusOr<ScanPage>> page;
    node_.cache().Scan(std::move(query), {}, page.callback());
    return page;
  }

  static void AddTo(Rows& rows, const ScanPage& page) {
    for (const ScanEntry& entry : page.entries) {
      rows[std::string(entry.item.key())] = Show({entry.status, entry.item});
    }
  }
};

TEST_F(Scanning, ListsEveryKeyWhileKeysMoveBetweenMemoryAndTheStore) {
  UseTinyMemory();
  ASSERT_OK(node_.Start());
  Rows expected;
  for (int i = 0; i < 200; ++i)
    ASSERT_OK(node_.Put(std::to_string(i), expected[std::to_string(i)] = "v"));
  Rows listed;
  Random random(1);
  ScanQuery query{.limit = 3};
  do {
    const ScanPage page = node_.Wait(BeginPage(query)).value();
    AddTo(listed, page);
    query.cursor = page.cursor;
    for (int i = 0; i < 10; ++i) ASSERT_OK(node_.Put(std::to_string(random.Below(200)), "v"));
    if (random.Percent(20)) {
      ASSERT_OK(node_.Flush());
    }
  } while (!query.cursor.empty());
  EXPECT_EQ(listed, expected);
}

TEST_F(Scanning, ARowThatWasReadBeforeAWriteIsNotShown) {
  UseTinyMemory();
  settings().sweep_interval = kNever;
  database_.rows = {{"evicted", "old"},
                    {"deleted", "old"},
                    {"dirty", "old"},
                    {"renewed", "old"},
                    {"expired", "old"}};
  database_.expiries = {{"renewed", Expiry()}, {"expired", Expiry()}};
  ASSERT_OK(node_.Start());
  faults().hold_list_answers = true;
  const auto page = BeginPage({});
  WaitForHeldCall();
  for (const char* key : {"evicted", "renewed"}) ASSERT_OK(node_.Put(key, "new"));
  ASSERT_OK(node_.Run(DeleteOp("deleted")).status);
  ASSERT_OK(node_.Flush());
  ASSERT_OK(node_.Invalidate({"evicted", "deleted"}));
  ASSERT_OK(node_.Put("dirty", "new"));
  store_.connection.Release();
  Rows listed;
  AddTo(listed, node_.Wait(page).value());
  EXPECT_EQ(listed, (Rows{{"evicted", "new"}, {"dirty", "new"}, {"renewed", "new"}}));
}

TEST_F(Scanning, PagesOfLargeValuesStaySmallAndAnUnreadableKeyHasItsError) {
  for (const char* key : {"a", "b", "c", "d"}) database_.rows[key] = std::string(1500 << 10, 'v');
  faults().unreadable_key = "c";
  ASSERT_OK(node_.Start());
  Rows listed;
  ScanQuery query;
  do {
    const ScanPage page = node_.Wait(BeginPage(query)).value();
    EXPECT_LE(page.entries.size(), 1);
    AddTo(listed, page);
    query.cursor = page.cursor;
  } while (!query.cursor.empty());
  EXPECT_THAT(listed.extract("c").mapped(), testing::HasSubstr("archived"));
  database_.rows.erase("c");
  EXPECT_TRUE(listed == database_.rows);
}

TEST_F(Scanning, RefusesTheCursorOfAnotherPrefixOrRun) {
  database_.rows = {{"a1", "v"}, {"a2", "v"}};
  ASSERT_OK(node_.Start());
  const std::string cursor = node_.Wait(BeginPage({.prefix = "a", .limit = 1}))->cursor;
  EXPECT_OK(node_.Wait(BeginPage({.prefix = "a", .cursor = cursor})).status());
  EXPECT_EQ(node_.Wait(BeginPage({.cursor = cursor})).status(), BadCursorError());
  ASSERT_OK(node_.Start());
  EXPECT_EQ(node_.Wait(BeginPage({.prefix = "a", .cursor = cursor})).status(), BadCursorError());
}

}  // namespace
}  // namespace weir::test
