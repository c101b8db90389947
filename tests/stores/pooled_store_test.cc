#include "server/drivers/pooled_store.h"

#include <thread>

#include "tests/stores/conformance/conformance.h"

namespace weir {
namespace {

// Shared by a test and its driver, whose loads and writes hang, whatever their deadline, until the
// gate is opened.
struct Gate {
  void Pass(std::atomic<size_t>& begun) const {
    ++begun;
    while (!open) std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }

  std::atomic<bool> open = false;
  std::atomic<size_t> loads = 0;
  std::atomic<size_t> writes = 0;
  std::atomic<size_t> connections = 0;
};

class GatedConnection final : public Connection {
 public:
  explicit GatedConnection(Gate& gate) : gate_(gate) {}

  Store::Loaded Load(const std::vector<std::string>&, size_t, const CallLimit&) override {
    gate_.Pass(gate_.loads);
    return Store::LoadedKeys();
  }
  Store::LoadedBlock LoadBlock(const Block&, size_t, size_t, const CallLimit&) override {
    return Store::BlockItems();
  }
  absl::StatusOr<Store::ListPage> List(const Store::ListQuery&, const CallLimit&) override {
    return Store::ListPage();
  }
  Store::Written Write(const std::vector<Item>&, const Fence&, const CallLimit&) override {
    gate_.Pass(gate_.writes);
    return std::vector<absl::Status>();
  }
  Store::FoundClaim ReadClaim(ClaimId, const CallLimit&) override { return std::optional<Claim>(); }
  absl::Status SwapClaim(ClaimId, uint64_t, const Claim&, const CallLimit&) override { return {}; }

 private:
  Gate& gate_;
};

class GatedDriver final : public Driver {
 public:
  explicit GatedDriver(Gate& gate) : Driver("gate", {.concurrent_loads = 2}), gate_(gate) {}

  absl::StatusOr<Findings> Open(Store::Access, const CallLimit&) override {
    const auto connect = [this] {
      ++gate_.connections;
      return std::make_unique<GatedConnection>(gate_);
    };
    return Findings{.schema = std::make_shared<Schema>(), .connect = connect};
  }

 private:
  Gate& gate_;
};

class PooledStoreTest : public testing::Test {
 protected:
  void SetUp() override { ASSERT_TRUE(store_.Open(Store::Access::kWrite).ok()); }
  void TearDown() override { gate_.open = true; }

  void StartLoads(size_t count) {
    while (count-- > 0) {
      store_->Load({}, 0, kNoDeadline,
                   [this](const Store::Loaded& loaded) { loaded_ += loaded.ok(); });
    }
  }

  static void WaitFor(const std::atomic<size_t>& counter, size_t value) {
    while (counter < value) std::this_thread::yield();
  }

  Gate gate_;
  std::atomic<size_t> loaded_ = 0;
  BlockingStore store_{MakePooledStore(std::make_unique<GatedDriver>(gate_))};
};

TEST_F(PooledStoreTest, AHungDriverIsAnsweredForAndAnOverdueCallNeverBegins) {
  store_.timeout = std::chrono::milliseconds(300);
  EXPECT_TRUE(absl::IsUnavailable(store_.Write({}).status()));
  const size_t begun = gate_.writes;
  EXPECT_TRUE(absl::IsUnavailable(store_.Write({}).status()));
  gate_.open = true;
  store_.timeout = kNever;
  EXPECT_TRUE(store_.Write({}).ok());
  EXPECT_EQ(gate_.writes, begun + 1);
}

TEST_F(PooledStoreTest, TheClaimIsReadWhileLoadsAndWritesHang) {
  StartLoads(10);
  store_->Write({}, {}, kNoDeadline, [](const Store::Written&) {});
  WaitFor(gate_.loads, 2);
  WaitFor(gate_.writes, 1);
  EXPECT_TRUE(store_.ReadClaim().ok());
  EXPECT_EQ(gate_.loads, 2U);
}

TEST_F(PooledStoreTest, AStoreThatIsNotOpenRefusesCalls) {
  BlockingStore unopened{MakePooledStore(std::make_unique<GatedDriver>(gate_))};
  EXPECT_TRUE(absl::IsFailedPrecondition(unopened.ReadClaim().status()));
}

TEST_F(PooledStoreTest, OpeningAgainReplacesTheConnectionsAndKeepsTheSchema) {
  const Schema* schema = &store_->GetSchema();
  EXPECT_TRUE(store_.ReadClaim().ok());
  EXPECT_TRUE(store_.ReadClaim().ok());
  EXPECT_EQ(gate_.connections, 1U);
  ASSERT_TRUE(store_.Open(Store::Access::kWrite).ok());
  EXPECT_TRUE(store_.ReadClaim().ok());
  EXPECT_EQ(gate_.connections, 2U);
  EXPECT_EQ(&store_->GetSchema(), schema);
}

TEST_F(PooledStoreTest, TheQueueIsBoundedAndAllOfItIsServed) {
  StartLoads(2);
  WaitFor(gate_.loads, 2);
  StartLoads(kMaxWaitingCalls);
  store_.timeout = kNever;
  EXPECT_TRUE(absl::IsUnavailable(store_.Load({}).status()));
  gate_.open = true;
  WaitFor(loaded_, kMaxWaitingCalls + 2);
}

}  // namespace
}  // namespace weir
