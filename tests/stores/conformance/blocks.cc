// What a Store must do if it has a range read.

#include <map>

#include "tests/stores/conformance/conformance.h"

namespace weir {
namespace {

using Rows = std::map<std::string, std::string>;

void Fill(BlockingStore& store, const std::vector<std::string>& keys) {
  std::vector<Item> items;
  for (const std::string& key : keys) items.emplace_back(key, "of " + key);
  ASSERT_EQ(store.Write(items).value(), std::vector(keys.size(), absl::OkStatus()));
}

Rows RowsOf(const Store::BlockItems& block) {
  Rows rows;
  for (const Item& item : block.items) EXPECT_TRUE(rows.emplace(item.key(), item.value()).second);
  return rows;
}

void ExpectWhole(BlockingStore& store, const Block& block, const std::vector<std::string>& keys) {
  Rows expected;
  for (const std::string& key : keys) expected[key] = "of " + key;
  const uint64_t requests = store->CountRequests().reads;
  const Store::BlockItems found = store.LoadBlock(block).value();
  EXPECT_EQ(store->CountRequests().reads, requests + 1);
  EXPECT_TRUE(found.complete);
  EXPECT_EQ(RowsOf(found), expected);
}

TEST_P(BlockConformance, ANumberedBlockGoesByNumberAndNotByBytes) {
  EXPECT_EQ(store_->GetSchema().CheckBlocks(BlockRule::By::kNumber), absl::OkStatus());
  Fill(store_, {"row:7", "row:63", "row:64", "row:99", "row:100", "row:127", "row:128", "row:064",
                "row:1000", "row:64x", "rox:70", "64"});
  ExpectWhole(store_, {"row:", 64, 64}, {"row:64", "row:99", "row:100", "row:127"});
  ExpectWhole(store_, {"", 64, 64}, {"64"});
  ExpectWhole(store_, {"none:", 0, 64}, {});
}

TEST_P(BlockConformance, APrefixIsTakenLiterally) {
  EXPECT_EQ(store_->GetSchema().CheckBlocks(BlockRule::By::kPrefix), absl::OkStatus());
  Fill(store_, {"a", "a:", "a:1", "a:\u00e9", "a:\U0010ffff", "a;", "A:1", "%:1", "_:1", "b:1"});
  ExpectWhole(store_, {"a:"}, {"a:", "a:1", "a:\u00e9", "a:\U0010ffff"});
  ExpectWhole(store_, {"%:"}, {"%:1"});
  ExpectWhole(store_, {"_:"}, {"_:1"});
}

TEST_P(BlockConformance, ABlockThatIsCutShortSaysSo) {
  Fill(store_, {"k:0", "k:1", "k:2", "k:3"});
  for (const Block& block : {Block{"k:"}, Block{"k:", 0, 4}}) {
    const Store::BlockItems few = store_.LoadBlock(block, 3).value();
    EXPECT_FALSE(few.complete);
    EXPECT_LE(few.items.size(), 3);
    const Store::BlockItems small = store_.LoadBlock(block, 100, 13).value();
    EXPECT_FALSE(small.complete);
    EXPECT_LE(small.items.size(), 2);
    EXPECT_TRUE(store_.LoadBlock(block, 4, 24).value().complete);
  }
}

}  // namespace

GTEST_ALLOW_UNINSTANTIATED_PARAMETERIZED_TEST(BlockConformance);

}  // namespace weir
