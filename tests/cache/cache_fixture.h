#pragma once

#include <string>

#include "tests/support/node.h"
#include "tests/support/status_matchers.h"

namespace weir::test {

using namespace std::chrono_literals;  // NOLINT(google-build-using-namespace)
using Rows = std::map<std::string, std::string>;
using Writes = std::vector<FakeDatabase::Value>;

// A node with one store and one shard, in virtual time. It is not started.
class CacheTest : public testing::Test {
 protected:
  CacheTest() { node_.options().memory.shards = 1; }

  StoreOptions& settings() { return store_.options; }
  FakeStore::Faults& faults() { return store_.connection.faults(); }
  StoreStats stats() { return node_.stats().stores[0]; }

  // Room for a few dozen small entries.
  void UseTinyMemory() {
    node_.options().memory.size = 8192;
    node_.options().memory.min_transit = 1024;
  }
  // Segments of 4 KiB.
  void UseTinyJournal() {
    node_.options().journal.max_size = 65536;
    node_.options().limits.max_value = 4096;
  }

  // Reads so many other keys that all that was there before has been evicted.
  void PushOut() {
    for (int i = 0; i < 3000; ++i) node_.Get("filler" + std::to_string(fillers_++));
  }
  void WaitForHeldCall() {
    ASSERT_TRUE(loop_.RunUntil([this] { return store_.connection.held() > 0; }));
  }

  EventLoop loop_;
  FakeDatabase database_;
  FakeDatabase other_database_;
  Node node_{loop_, 1};
  Node::Attachment& store_ = node_.Attach("default", database_);

 private:
  int fillers_ = 0;
};

}  // namespace weir::test
