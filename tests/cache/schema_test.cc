#include "tests/cache/cache_fixture.h"

namespace weir::test {
namespace {

// Keys and values are numbers below 100.
struct SmallNumbers : Schema {
  Spelling SpellKey(std::string_view key) const override { return SpellValue(key); }
  Spelling SpellValue(std::string_view value) const override {
    while (value.size() > 1 && value.starts_with('0')) value.remove_prefix(1);
    if (value.size() > 2) return absl::InvalidArgumentError("it is not below 100");
    return std::string(value);
  }
  bool RewritesValues() const override { return rewrites; }

  bool rewrites = false;
};

class Schemas : public CacheTest {
 protected:
  Schemas() { database_.schema = schema_; }
  void SetUp() override { ASSERT_OK(node_.Start()); }

  const std::shared_ptr<SmallNumbers> schema_ = std::make_shared<SmallNumbers>();
};

TEST_F(Schemas, SpellingsOfAKeyAreOneEntry) {
  ASSERT_OK(node_.Put("007", "01"));
  EXPECT_EQ(node_.Get("7"), "1");
  EXPECT_TRUE(node_.Run(PutIfOp("07", "001", "2")).applied);
  EXPECT_EQ(stats().items, 1);
  ASSERT_OK(node_.Flush({"0007"}));
  EXPECT_EQ(database_.rows, (Rows{{"7", "2"}}));
  ASSERT_OK(node_.Invalidate({"07"}));
  EXPECT_EQ(stats().items, 0);
}

TEST_F(Schemas, PutWithFlushStoresTheKeyInItsOwnSpelling) {
  Operation put = PutOp("007", "1");
  put.flush = true;
  ASSERT_OK(node_.Run(put).status);
  EXPECT_EQ(database_.rows, (Rows{{"7", "1"}}));
}

TEST_F(Schemas, WhatTheStoreCannotHoldIsRefusedAtOnce) {
  const absl::Status refusal = absl::InvalidArgumentError("store \"default\": it is not below 100");
  EXPECT_EQ(node_.Put("100", "1"), refusal);
  EXPECT_EQ(node_.Put("1", "100"), refusal);
  EXPECT_EQ(node_.Flush({"100"}), refusal);
  ASSERT_OK(node_.Put("1", "99"));
  EXPECT_EQ(node_.Run(IncrementOp("1", 1)).status,
            absl::FailedPreconditionError("\"1\" cannot become 100: it is not below 100"));
  EXPECT_EQ(node_.Get("1"), "99");
}

TEST_F(Schemas, ValuesThatTheStoreRewritesAreNotCompared) {
  schema_->rewrites = true;
  EXPECT_TRUE(absl::IsFailedPrecondition(node_.Run(PutIfOp("1", "1", "2")).status));
}

}  // namespace
}  // namespace weir::test
