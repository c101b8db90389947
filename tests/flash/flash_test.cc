#include <sys/stat.h>

#include <algorithm>
#include <map>

#include "base/posix_file_system.h"
#include "server/flash/index.h"
#include "server/flash/restart_point.h"
#include "server/flash/ring.h"
#include "tests/base/temporary_folder.h"
#include "tests/support/fake_file_system.h"
#include "tests/support/recorded_log.h"
#include "tests/support/status_matchers.h"

namespace weir::flash {
namespace {

using namespace std::chrono_literals;  // NOLINT(google-build-using-namespace)
using test::FailsWith;
using test::kFailedPrecondition;
using testing::HasSubstr;

// It starts just below where the bits that a slot keeps of a position run over.
TEST(Index, AgreesWithAMap) {
  test::Random random(1);
  Index index;
  std::map<Tag, Location> model;
  uint64_t head = (uint64_t{1} << 46) - 1'000'000;
  for (int step = 0; step < 20'000; ++step) {
    const Tag tag = TagOf(random.Below(3), random.Below(200));
    if (random.Percent(70)) {
      model[tag] = {head, static_cast<uint32_t>(kAlignment * random.Between(1, 100))};
      index.Add(tag, model[tag]);
      head = model[tag].end();
    } else if (random.Percent(95)) {
      model.erase(tag);
      index.Remove(tag);
    } else if (random.Percent(80)) {
      const uint64_t tail = head - random.Below(500'000);
      std::erase_if(model, [&](auto& item) { return item.second.position < tail; });
      index.Trim(tail, Index::kMaxSlots);
    } else {
      std::erase_if(model, [&](auto& item) { return StoreOf(item.first) == StoreOf(tag); });
      std::optional<uint32_t> from;
      while ((from = index.RemoveSome(StoreOf(tag), from, 7))) {
      }
    }
    const Tag probe = TagOf(random.Below(3), random.Below(200));
    ASSERT_EQ(index.Find(probe),
              model.contains(probe) ? std::optional(model[probe]) : std::nullopt);
    ASSERT_EQ(index.items(), model.size());
  }
  Index restored;
  for (size_t first = 0; first < index.slots(); first += 7) restored.Restore(index.Save(first, 7));
  EXPECT_EQ(restored.items(), model.size());
  for (const auto& [tag, location] : model) EXPECT_EQ(restored.Find(tag), location);
}

TEST(Index, TakesAtMost24BytesAnItemAsItGrowsAndShrinks) {
  constexpr size_t kOneBlock = 540;
  Index index;
  for (uint64_t i = 0; i < 50'000; ++i) {
    index.Add(TagOf(0, i), {8 * i, 8});
    ASSERT_LE(index.AllocatedBytes(), 24 * index.items() + kOneBlock);
  }
  while (index.items() > 0) {
    index.Trim(0, index.slots() - 1);
    ASSERT_LE(index.AllocatedBytes(), 24 * index.items() + kOneBlock);
  }
}

TEST(Record, PassesOnlyWholeAndInItsOwnPlaceAndRun) {
  Record record(Encode({.store = 3, .item = Item("key", "value"), .as_of = 5s}), /*salt=*/7);
  const std::string bytes(record.BytesAt(64));
  EXPECT_EQ(bytes.size(), RecordSizeOf(Item("key", "value")));
  const Copy copy = DecodeCopy(PayloadOf(bytes, 7, 64).value()).value();
  EXPECT_EQ(std::tuple(copy.store, copy.item.key(), copy.item.value(), copy.as_of),
            std::tuple(3, "key", "value", 5s));
  EXPECT_FALSE(PayloadOf(bytes, 8, 64));
  EXPECT_FALSE(PayloadOf(bytes, 7, 64 + 4096));
  for (size_t i = 0; i < bytes.size(); ++i) {
    std::string damaged = bytes;
    damaged[i] ^= 1;
    EXPECT_FALSE(PayloadOf(damaged, 7, 64));
    EXPECT_FALSE(PayloadOf(bytes.substr(0, i), 7, 64));
  }
}

TEST(Record, TellsAnEmptyValueFromNone) {
  EXPECT_TRUE(DecodeCopy(Encode({.item = Item("k", "")}))->item.found());
  EXPECT_FALSE(DecodeCopy(Encode({.item = Item("k", std::nullopt)}))->item.found());
}

// A ring of 8 KiB, in segments of 256 bytes.
class RingTest : public testing::Test {
 protected:
  void SetUp() override {
    ring_.Open(files_, "/ssd/f", [this](const auto& token) {
      ASSERT_OK(token.status());
      ring_.Start({.salt = 1});
    });
    ASSERT_TRUE(loop_.RunUntil([this] { return ring_.up(); }));
  }

  Location Append(const std::string& payload) {
    const Location location = ring_.Append(payload).value();
    loop_.RunFor(10ms);
    return location;
  }

  std::optional<std::string> Read(Location location) {
    std::optional<std::optional<std::string>> answer;
    ring_.Read(location, [&](std::optional<std::string> payload) { answer = payload; });
    loop_.RunUntil([&] { return answer.has_value(); });
    return answer.value();
  }

  test::EventLoop loop_;
  test::FakeExecutor io_{loop_, 1, 100us};
  test::FakeExecutor timers_{loop_, 2, 100us};
  test::FakeFileSystem files_{3};
  test::RecordedLog log_;
  Device device_{io_, timers_, log_};
  Ring ring_{device_, 3 * File::kHeaderBytes, 1024};
};

TEST_F(RingTest, KeepsTheNewestRecordsInAFileOfFixedSize) {
  test::Random random(1);
  std::vector<std::pair<Location, std::string>> records;
  for (int i = 0; i < 500; ++i) {
    const std::string payload(8 * random.Below(ring_.max_record_bytes() / 8), 'a' + i % 26);
    records.emplace_back(Append(payload), payload);
    const auto& [location, expected] = records[i - random.Below(std::min(i + 1, 30))];
    const std::optional<std::string> read = Read(location);
    ASSERT_TRUE(read ? read == expected : location.position < ring_.tail());
    ASSERT_EQ(ring_.written_bytes(), ring_.state().head / 256 * 256);
  }
  EXPECT_EQ(files_.BytesUsed(), 3 * File::kHeaderBytes);
  EXPECT_EQ(device_.errors(), 0);
}

TEST_F(RingTest, DamagedRecordIsAMissAndTheRestAreStillRead) {
  const Location first = Append(std::string(400, 'a'));
  const Location second = Append(std::string(400, 'b'));
  files_.BytesOf("/ssd/f")[File::kHeaderBytes + 100] = 'x';
  EXPECT_EQ(Read(first), std::nullopt);
  EXPECT_EQ(Read(second), std::string(400, 'b'));
  EXPECT_EQ(device_.errors(), 1);
  EXPECT_THAT(log_.text(), HasSubstr("damaged"));
}

TEST_F(RingTest, RefusesRecordsWhileTheDeviceIsBehind) {
  io_.Pause();
  const Location first = Append(std::string(600, 'a'));
  EXPECT_EQ(ring_.Append(std::string(600, 'b')), std::nullopt);
  io_.Resume();
  EXPECT_EQ(Read(first), std::string(600, 'a'));
  loop_.RunFor(10ms);
  EXPECT_NE(ring_.Append(std::string(600, 'b')), std::nullopt);
}

TEST_F(RingTest, FailedWriteTurnsItOff) {
  files_.faults().failed_in_place_percent = 100;
  const Location location = Append(std::string(400, 'a'));
  EXPECT_FALSE(ring_.up());
  EXPECT_EQ(Read(location), std::nullopt);
  EXPECT_EQ(ring_.Append("more"), std::nullopt);
  EXPECT_THAT(log_.text(), HasSubstr("Input/output error"));
}

TEST_F(RingTest, HungDeviceTurnsItOffAndItsReadsAreAnswered) {
  const Location location = Append(std::string(400, 'a'));
  io_.Pause();
  const Time asked = loop_.Now();
  EXPECT_EQ(Read(location), std::nullopt);
  EXPECT_LT(loop_.Now() - asked, 12s);
  EXPECT_THAT(log_.text(), HasSubstr("stopped answering"));
}

class RealFileTest : public testing::Test {
 protected:
  static constexpr uint64_t kSize = 1 << 20;

  TemporaryFolder folder_;
  PosixFileSystem files_;
};

TEST_F(RealFileTest, GivesItsTokenOnceAndOnlyAtTheSameSize) {
  const std::string path = folder_ / "new/folder/f";
  ASSERT_OK(File::Open(files_, path, kSize).value()->WriteToken(7));
  EXPECT_EQ(std::filesystem::file_size(path), kSize);
  EXPECT_EQ(File::Open(files_, path, kSize).value()->token(), 7);
  EXPECT_EQ(File::Open(files_, path, kSize).value()->token(), 0);
  ASSERT_OK(File::Open(files_, path, kSize).value()->WriteToken(8));
  EXPECT_EQ(File::Open(files_, path, kSize / 2).value()->token(), 0);
  EXPECT_EQ(std::filesystem::file_size(path), kSize / 2);
}

TEST_F(RealFileTest, LiesInsideAPathThatIsADirectoryAndHasOneUser) {
  const auto first = File::Open(files_, folder_.path(), kSize);
  ASSERT_OK(first.status());
  EXPECT_THAT(File::Open(files_, folder_ / "weir.flash", kSize).status(),
              FailsWith(kFailedPrecondition, "in use"));
}

TEST_F(RealFileTest, LeavesAlonePathsThatAreNotWeirs) {
  for (const std::string& content : {std::string("notes"), std::string(8192, '\0') + "data"}) {
    ASSERT_OK(CreateAtomically(files_, folder_.path(), "f", content).status());
    EXPECT_THAT(File::Open(files_, folder_ / "f", kSize).status(),
                FailsWith(kFailedPrecondition, "not a flash file"));
    EXPECT_EQ(ReadWholeFile(files_, folder_ / "f").value(), content);
  }
  ASSERT_EQ(::mkfifo((folder_ / "pipe").c_str(), 0600), 0);
  EXPECT_THAT(File::Open(files_, folder_ / "pipe", kSize).status(),
              FailsWith(kFailedPrecondition, "not a regular file"));
}

TEST(RestartPoint, IsGivenOnceAndNeverDamaged) {
  test::FakeFileSystem files(1);
  ASSERT_OK(files.CreateDirectory("/data"));
  const RestartPoint point{.token = 5, .shards = 2, .warrants = {9}, .parts = {{1, {64, 32}}}};
  ASSERT_OK(SaveRestartPoint(files, "/data", point));
  const size_t size = files.BytesUsed();
  EXPECT_EQ(TakeRestartPoint(files, "/data").value()->parts.at(0).location, (Location{64, 32}));
  files.LosePower();
  EXPECT_FALSE(TakeRestartPoint(files, "/data").value());
  for (size_t i = 0; i < size; ++i) {
    ASSERT_OK(SaveRestartPoint(files, "/data", point));
    files.BytesOf("/data/flash-restart")[i] ^= 1;
    EXPECT_FALSE(TakeRestartPoint(files, "/data").value());
  }
}

}  // namespace
}  // namespace weir::flash
