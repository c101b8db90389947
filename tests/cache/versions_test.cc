// A version holds until its key changes, and never afterwards.

#include "tests/cache/cache_fixture.h"

namespace weir::test {
namespace {

class KeyVersions : public CacheTest {
 protected:
  uint64_t VersionOf(std::string_view key) {
    const Result result = node_.Run(GetOp(key));
    EXPECT_OK(result.status);
    return result.version;
  }

  bool PutIf(uint64_t version, std::string_view key, std::string_view value) {
    const Result result = node_.Run(IfVersion(version, PutOp(key, value)));
    EXPECT_OK(result.status);
    return result.applied;
  }
};

TEST_F(KeyVersions, HoldOnceAndForNoOtherKey) {
  ASSERT_OK(node_.Start());
  const uint64_t missing = VersionOf("k");
  EXPECT_FALSE(PutIf(missing, "other", "v"));
  EXPECT_TRUE(PutIf(missing, "k", "v"));
  EXPECT_FALSE(PutIf(missing, "k", "w"));
  EXPECT_FALSE(node_.Run(IfVersion(missing, DeleteOp("k"))).applied);
  EXPECT_EQ(node_.Get("k"), "v");
  const uint64_t written = VersionOf("k");
  EXPECT_TRUE(node_.Run(IfVersion(written, DeleteOp("k"))).applied);
  EXPECT_EQ(node_.Get("k"), "<none>");
  EXPECT_FALSE(PutIf(missing, "k", "w"));
}

TEST_F(KeyVersions, OutlastAWritebackAndTheEvictionOfOtherKeys) {
  UseTinyMemory();
  node_.options().memory.policy = "lru";
  ASSERT_OK(node_.Start());
  ASSERT_OK(node_.Put("written", "v"));
  const uint64_t written = VersionOf("written");
  const uint64_t loaded = VersionOf("loaded");
  ASSERT_OK(node_.Flush());
  for (int i = 0; i < 5000; ++i) {
    ASSERT_OK(node_.Put(std::to_string(i), "v"));
    ASSERT_EQ(VersionOf("written"), written);
    ASSERT_EQ(VersionOf("loaded"), loaded);
  }
  EXPECT_GT(stats().evictions, 4000);
}

TEST_F(KeyVersions, ServeAKeyThatIsNeverAdmitted) {
  database_.rows["k"] = "v";
  node_.options().memory.admission.alpha = 100;
  ASSERT_OK(node_.Start());
  const uint64_t version = VersionOf("k");
  ASSERT_EQ(stats().items, 0);
  EXPECT_TRUE(PutIf(version, "k", "w"));
}

TEST_F(KeyVersions, DoNotComeBackWithTheValue) {
  for (const StoreMode mode : {StoreMode::kWriteBack, StoreMode::kWriteThrough}) {
    for (const Duration refresh_after : {kNever, Duration(1h)}) {
      database_.rows["k"] = "same";
      UseTinyMemory();
      settings().mode = mode;
      settings().refresh_after = refresh_after;
      ASSERT_OK(node_.Start());
      std::set versions = {VersionOf("k")};
      for (int round = 0; round < 6; ++round) {
        ASSERT_OK(node_.Put("k", "same"));
        if (round % 3 > 0) {
          ASSERT_OK(node_.Flush());
        }
        if (round % 3 > 1) PushOut();
        EXPECT_TRUE(versions.insert(VersionOf("k")).second) << round;
      }
      ASSERT_OK(node_.Shutdown());
    }
  }
}

TEST_F(KeyVersions, OfAnEarlierRunNeverHold) {
  ASSERT_OK(node_.Start());
  const uint64_t version = VersionOf("k");
  ASSERT_OK(node_.Put("k", "v"));
  ASSERT_OK(node_.Shutdown());
  ASSERT_OK(node_.Start());
  EXPECT_FALSE(PutIf(version, "k", "w"));
}

TEST_F(KeyVersions, EndWithAnEditInTheStoreOnceItIsInvalidated) {
  ASSERT_OK(node_.Start());
  for (const std::vector<std::string>& keys : {std::vector<std::string>{"k"}, {}}) {
    const uint64_t version = VersionOf("k");
    database_.rows["k"] += "edit";
    ASSERT_OK(node_.Invalidate(keys));
    EXPECT_FALSE(PutIf(version, "k", "w"));
  }
}

TEST_F(KeyVersions, OfALoadThatWasInvalidatedDoNotHoldForTheNewValue) {
  database_.rows["k"] = "old";
  ASSERT_OK(node_.Start());
  faults().hold_load_answers = true;
  const auto slow = node_.Begin({GetOp("k")});
  WaitForHeldCall();
  database_.rows["k"] = "edited";
  ASSERT_OK(node_.Invalidate({"k"}));
  store_.connection.Release();
  const Result old = node_.Wait(slow)->front();
  ASSERT_EQ(Show(old), "old");
  EXPECT_FALSE(PutIf(old.version, "k", "w"));
}

TEST_F(KeyVersions, EndWithAnEditThatARefreshFinds) {
  settings().refresh_after = 1s;
  ASSERT_OK(node_.Start());
  const uint64_t version = VersionOf("k");
  loop_.RunFor(2s);
  EXPECT_EQ(VersionOf("k"), version);
  database_.rows["k"] = "edited";
  loop_.RunFor(2s);
  EXPECT_FALSE(PutIf(version, "k", "w"));
}

TEST_F(KeyVersions, OfARejectedValueEndWhenItIsDropped) {
  database_.refuses = [](const Item& item) { return item.value() == "bad"; };
  ASSERT_OK(node_.Start());
  const uint64_t before = VersionOf("k");
  ASSERT_OK(node_.Put("k", "bad"));
  EXPECT_FALSE(node_.Flush().ok());
  const uint64_t rejected = VersionOf("k");
  ASSERT_OK(node_.DropRejected().status());
  EXPECT_FALSE(PutIf(before, "k", "w"));
  EXPECT_FALSE(PutIf(rejected, "k", "w"));
}

TEST_F(KeyVersions, AreNotGivenByASharedStore) {
  settings().mode = StoreMode::kWriteThrough;
  settings().ownership = Ownership::kShared;
  ASSERT_OK(node_.Start());
  EXPECT_EQ(VersionOf("k"), 0);
  const uint64_t version = 1;
  EXPECT_TRUE(absl::IsFailedPrecondition(node_.Run(IfVersion(version, DeleteOp("k"))).status));
}

}  // namespace
}  // namespace weir::test
