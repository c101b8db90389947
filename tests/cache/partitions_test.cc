#include <array>
#include <random>

#include "server/claims/claim_keeper.h"
#include "server/keyspace/layout.h"
#include "tests/cache/cache_fixture.h"

namespace weir::test {
namespace {

constexpr auto kRefused = absl::StatusCode::kFailedPrecondition;

struct IntegerKeys : FakeSchema {
  std::string_view KeyType() const override { return "integer"; }
};

// Several machines on one store, in virtual time.
class Machines {
 public:
  explicit Machines(uint64_t seed = 1) : seed_(seed) {}

  // The machine `number`, set up for its next start.
  Node& As(size_t number, std::optional<Partition> partition) {
    while (nodes.size() <= number) {
      Node& node = nodes.emplace_back(loop, seed_ * 100 + nodes.size());
      node.options().memory.shards = 1;
      node.Attach("default", database);
    }
    nodes[number].options().partition = partition;
    return nodes[number];
  }
  Node& Member(size_t index, size_t count) { return As(index, Partition{count, index}); }
  Node& Lone(size_t number) { return As(number, std::nullopt); }

  absl::Status TakeOver(ClaimId id) {
    Node& admin = Lone(kAdmin);
    const Future<Store::FoundClaim> taken;
    weir::TakeOver(admin.stores()[0].connection, id, kNoDeadline, taken.callback());
    return admin.Wait(taken).status();
  }

  static constexpr size_t kAdmin = 5;
  EventLoop loop;
  FakeDatabase database;
  std::deque<Node> nodes;

 private:
  uint64_t seed_;
};

class Partitions : public testing::Test, protected Machines {};

// docs/scaling.md lists these. They must never change.
TEST(Layout, TheHashHasItsTestVectors) {
  const BlockRule by_number{.size = 64};
  const BlockRule by_prefix{.by = BlockRule::By::kPrefix};
  EXPECT_EQ(PartitionHash("user:42", std::nullopt), 0x9fc1e605fa7174aaU);
  EXPECT_EQ(PartitionHash("7", std::nullopt), 0x06eed105b82285faU);
  EXPECT_EQ(PartitionHash("row:64", by_number), 0x522dbf2cb8dad5adU);
  EXPECT_EQ(PartitionHash("row:127", by_number), 0x522dbf2cb8dad5adU);
  EXPECT_EQ(PartitionHash("row:128", by_number), 0x2b4fd1b1daa85918U);
  EXPECT_EQ(PartitionHash("row:007", by_number), 0x197d1c3eeefa930dU);
  EXPECT_EQ(PartitionHash("cart:9:total", by_prefix), 0x94b0b9452bfdbfa1U);
  EXPECT_EQ(OwnerOf("user:42", std::nullopt, 100), 26U);
}

TEST(Layout, TheTextHasAllThatMovesAKey) {
  EXPECT_EQ(LayoutText(3, Schema(), std::nullopt), "partitions=3 hash=1 keys=bytes blocks=none");
  EXPECT_EQ(LayoutText(12, IntegerKeys(), BlockRule{.size = 8}),
            "partitions=12 hash=1 keys=integer blocks=number/8");
  EXPECT_EQ(LayoutText(1, Schema(), BlockRule{.by = BlockRule::By::kPrefix, .delimiter = ": "}),
            "partitions=1 hash=1 keys=bytes blocks=prefix/3a20");
  EXPECT_EQ(PartitionsIn("partitions=12 hash=7"), 12U);
  EXPECT_EQ(PartitionsIn(kWholeLayout), std::nullopt);
}

TEST_F(Partitions, OneMemberKeepsOutEveryOtherLayoutAndASecondOwnerOfItsKeys) {
  ASSERT_OK(Member(2, 3).Start());
  EXPECT_THAT(Member(0, 2).Start(), FailsWith(kRefused, "claimed by partition 2"));
  EXPECT_THAT(Member(4, 5).Start(), FailsWith(kRefused, "partitions=3"));
  EXPECT_THAT(As(0, Partition{3, 2}).Start(), FailsWith(kRefused, "another daemon"));
  EXPECT_THAT(Lone(0).Start(), FailsWith(kRefused, "partitions=3"));
  StoreOptions& options = nodes[0].stores()[0].options;
  options = {.mode = StoreMode::kWriteThrough, .ownership = Ownership::kShared};
  EXPECT_THAT(Lone(0).Start(), FailsWith(kRefused, "partitions=3"));
  options = {.blocks = BlockRule{}};
  EXPECT_THAT(Member(0, 3).Start(), FailsWith(kRefused, "blocks=number/64"));
  options = {};
  EXPECT_OK(Member(0, 3).Start());
}

TEST_F(Partitions, AChangedKeyTypeIsAnotherLayout) {
  ASSERT_OK(Member(0, 2).Start());
  const auto old_schema = std::exchange(database.schema, std::make_shared<IntegerKeys>());
  EXPECT_THAT(Member(1, 2).Start(), FailsWith(kRefused, "keys=integer"));
  ASSERT_OK(nodes[0].Shutdown());
  EXPECT_OK(Member(1, 2).Start());
}

TEST_F(Partitions, SoIsAnotherKeyColumn) {
  ASSERT_OK(Member(0, 2).Start());
  const auto old_schema = std::exchange(database.schema, std::make_shared<KeyedByEmail>());
  EXPECT_THAT(Member(1, 2).Start(), FailsWith(kRefused, "key_column=email"));
}

TEST_F(Partitions, AJournalIsReplayedOnlyAsThePartitionThatWroteIt) {
  ASSERT_OK(Member(0, 2).Start());
  ASSERT_OK(nodes[0].Put("k", "v"));
  EXPECT_THAT(As(0, Partition{2, 1}).Start(), FailsWith(kRefused, "unstored writes"));
  EXPECT_THAT(Member(0, 3).Start(), FailsWith(kRefused, "partition 0"));
  EXPECT_THAT(Lone(0).Start(), FailsWith(kRefused, "partition 0"));
  ASSERT_OK(Member(0, 2).Start());
  ASSERT_OK(nodes[0].Shutdown());
  EXPECT_EQ(database.rows, (Rows{{"k", "v"}}));
}

TEST_F(Partitions, SoIsThatOfAStoreWithoutClaims) {
  Member(0, 2).stores()[0].options.ownership = Ownership::kAssumed;
  ASSERT_OK(nodes[0].Start());
  ASSERT_OK(nodes[0].Put("k", "v"));
  EXPECT_THAT(Member(0, 3).Start(), FailsWith(kRefused, "unstored writes"));
  EXPECT_THAT(Lone(0).Start(), FailsWith(kRefused, "unstored writes"));
  ASSERT_OK(Member(0, 2).Start());
  EXPECT_EQ(nodes[0].Get("k"), "v");
}

TEST_F(Partitions, ATakeOverFreesOnePartitionAndNeverTheLayout) {
  ASSERT_OK(Member(0, 2).Start());
  ASSERT_OK(Member(1, 2).Start());
  ASSERT_OK(nodes[1].Put("k", "stale"));
  EXPECT_THAT(TakeOver(kStoreClaim), FailsWith(kRefused, "--partition"));
  ASSERT_OK(TakeOver(ClaimOfPartition(1)));
  EXPECT_THAT(nodes[1].Flush(), FailsWith(kRefused, "lost its claim"));
  EXPECT_THAT(Member(1, 2).Start(), FailsWith(kRefused, "taken over"));
  ASSERT_OK(nodes[0].Put("j", "v"));
  ASSERT_OK(nodes[0].Shutdown());
  EXPECT_THAT(Lone(1).Start(), FailsWith(kRefused, "unstored writes"));
  EXPECT_EQ(database.rows, (Rows{{"j", "v"}}));
}

TEST_F(Partitions, FlashOutlivesARestartButNotASpellOfAnotherLayout) {
  Member(2, 3).options().flash = {.path = "/ssd/flash", .size = 1 << 20};
  const auto starts_warm = [this] {
    const size_t logged = nodes[2].log().size();
    EXPECT_OK(nodes[2].Start());
    EXPECT_OK(nodes[2].Shutdown());
    return nodes[2].log().find("starts warm", logged) != std::string::npos;
  };
  EXPECT_FALSE(starts_warm());
  ASSERT_OK(Member(0, 3).Start());
  EXPECT_TRUE(starts_warm());
  ASSERT_OK(nodes[0].Shutdown());
  ASSERT_OK(Member(0, 2).Start());
  ASSERT_OK(nodes[0].Shutdown());
  ASSERT_OK(Member(0, 3).Start());
  EXPECT_FALSE(starts_warm());
}

TEST(PartitionRaces, OfTwoCountsThatStartAtOnceOneWinsAndTheOtherLeavesNoClaim) {
  for (uint64_t seed = 1; seed <= 50; ++seed) {
    Machines machines(seed);
    const auto first = machines.Member(0, 2).BeginStart();
    const auto second = machines.Member(1, 3).BeginStart();
    const bool first_won = machines.nodes[0].Wait(first).ok();
    ASSERT_NE(machines.nodes[1].Wait(second).ok(), first_won) << "seed " << seed;
    const Partition other = first_won ? Partition{2, 1} : Partition{3, 0};
    ASSERT_OK(machines.As(2, other).Start()) << "seed " << seed;
  }
}

// Machines start under any layout, stop, crash and write, in any order and on a bad network.
class Shuffle : Machines {
 public:
  explicit Shuffle(uint64_t seed) : Machines(seed), random_(seed) {
    for (size_t i = 0; i < kMachines; ++i) {
      Lone(i).stores()[0].connection.faults() = {
          .lost_answer_percent = 5, .late_percent = 5, .max_lateness = 5ms};
    }
  }

  // Gives the number of writes that were acknowledged.
  int Run() {
    for (int step = 0; step < 150 && !testing::Test::HasFailure(); ++step) {
      Disturb(random_() % kMachines);
      loop.RunFor(std::chrono::microseconds(1 << (random_() % 17)));
      Count(std::to_string(random_() % 4));
    }
    return writes_;
  }

 private:
  static constexpr size_t kMachines = 4;
  enum class State { kDown, kUp, kStopping };

  void Disturb(size_t number) {
    State& state = states_[number];
    const bool refused = started_[number].ready() && !started_[number].get().ok();
    if (state == State::kDown || refused) return Start(number);
    if (random_() % 4 == 0) {
      nodes[number].Kill();
      state = State::kDown;
    } else if (state == State::kUp && started_[number].ready()) {
      nodes[number].BeginShutdown(25s);
      state = State::kStopping;
    } else if (state == State::kStopping) {
      Start(number);
    }
  }

  // Mostly as it last served, which is the only way back for a journal that holds writes.
  void Start(size_t number) {
    const size_t count = random_() % 4;
    std::optional<Partition> partition;
    if (count > 0) partition = {count, random_() % count};
    started_[number] = As(number, random_() % 2 == 0 ? partition : served_as_[number]).BeginStart();
    states_[number] = State::kUp;
  }

  // A lost write, or a second owner, would give some count twice.
  void Count(const std::string& key) {
    std::vector<size_t> owners;
    for (size_t i = 0; i < kMachines; ++i) {
      if (states_[i] != State::kUp || !nodes[i].cache().Serving()) continue;
      const std::optional<Partition> as = served_as_[i] = nodes[i].options().partition;
      if (!as || OwnerOf(key, std::nullopt, as->count) == as->index) owners.push_back(i);
    }
    ASSERT_LE(owners.size(), 1U);
    if (owners.empty()) return;
    const Result result =
        nodes[owners[0]].Run({.kind = Operation::Kind::kIncrement, .key = key, .delta = 1});
    if (!result.status.ok()) return;  // Its load has failed.
    ASSERT_EQ(result.number, ++counts_[key]);
    ++writes_;
  }

  std::mt19937_64 random_;
  std::array<State, kMachines> states_{};
  std::array<Future<absl::Status>, kMachines> started_;
  std::array<std::optional<Partition>, kMachines> served_as_;
  std::map<std::string, int64_t> counts_;
  int writes_ = 0;
};

TEST(PartitionRaces, NoOrderOfStartsStopsAndCrashesGivesAKeyTwoOwnersOrLosesAWrite) {
  int writes = 0;
  for (uint64_t seed = 1; seed <= 300; ++seed) {
    SCOPED_TRACE(seed);
    writes += Shuffle(seed).Run();
    if (HasFailure()) return;
  }
  EXPECT_GT(writes, 1000);
}

}  // namespace
}  // namespace weir::test
