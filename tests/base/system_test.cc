#include <gtest/gtest.h>

#include <latch>
#include <numeric>

#include "base/asio_executor.h"
#include "base/await.h"
#include "base/posix_file_system.h"
#include "base/status.h"
#include "tests/base/temporary_folder.h"

namespace weir {
namespace {

using absl::OkStatus;
using Names = std::vector<std::string>;

class PosixFileSystemTest : public testing::Test {
 protected:
  const TemporaryFolder folder_;
  PosixFileSystem files_;
};

TEST_F(PosixFileSystemTest, ReadsWhatWasAppendedAndStopsAtTheEnd) {
  const auto file = files_.Create(folder_ / "f").value();
  EXPECT_EQ(file->Append("abc"), OkStatus());
  EXPECT_EQ(file->Append("def"), OkStatus());
  EXPECT_EQ(file->Sync(), OkStatus());
  const auto reader = files_.Open(folder_ / "f").value();
  EXPECT_EQ(reader->Size(), 6U);
  EXPECT_EQ(reader->Read(2, 3).value(), "cde");
  EXPECT_EQ(reader->Read(4, SIZE_MAX).value(), "ef");
  EXPECT_EQ(reader->Read(7, 1).value(), "");
}

TEST_F(PosixFileSystemTest, CreatesDirectoriesForTheOwnerAlone) {
  EXPECT_EQ(files_.CreateDirectory(folder_ / "a/b/"), OkStatus());
  EXPECT_EQ(files_.CreateDirectory(folder_ / "a/b"), OkStatus());
  EXPECT_EQ(std::filesystem::status(folder_ / "a/b").permissions(),
            std::filesystem::perms::owner_all);
  ASSERT_TRUE(files_.Create(folder_ / "file").ok());
  EXPECT_FALSE(files_.CreateDirectory(folder_ / "file").ok());
}

TEST_F(PosixFileSystemTest, ListsRenamesAndRemoves) {
  for (const char* name : {"b", "c", "a"}) ASSERT_TRUE(files_.Create(folder_ / name).ok());
  EXPECT_EQ(files_.Rename(folder_ / "a", folder_ / "d"), OkStatus());
  EXPECT_EQ(files_.Remove(folder_ / "c"), OkStatus());
  EXPECT_EQ(files_.Remove(folder_ / "c"), OkStatus());
  EXPECT_EQ(files_.List(folder_.path()).value(), (Names{"b", "d"}));
}

TEST_F(PosixFileSystemTest, AMissingFileIsNotFoundAndNamed) {
  const absl::Status status = files_.Open(folder_ / "missing").status();
  EXPECT_TRUE(absl::IsNotFound(status));
  EXPECT_NE(MessageOf(status).find(folder_ / "missing"), std::string_view::npos);
  EXPECT_TRUE(absl::IsNotFound(files_.List(folder_ / "missing").status()));
}

TEST_F(PosixFileSystemTest, ALockHasOneHolderAtATime) {
  auto lock = files_.Lock(folder_ / "lock").value();
  EXPECT_TRUE(absl::IsAlreadyExists(files_.Lock(folder_ / "lock").status()));
  lock.reset();
  EXPECT_TRUE(files_.Lock(folder_ / "lock").ok());
}

TEST_F(PosixFileSystemTest, AnAtomicCreationReplacesTheFileAndLeavesNoOther) {
  ASSERT_TRUE(CreateAtomically(files_, folder_.path(), "f", "the old one").ok());
  EXPECT_EQ(CreateAtomically(files_, folder_.path(), "f", "new").value()->Append("er"), OkStatus());
  EXPECT_EQ(ReadWholeFile(files_, folder_ / "f").value(), "newer");
  ASSERT_EQ(files_.CreateDirectory(folder_ / "taken"), OkStatus());
  EXPECT_FALSE(CreateAtomically(files_, folder_.path(), "taken", "").ok());
  EXPECT_EQ(files_.List(folder_.path()).value(), (Names{"f", "taken"}));
}

TEST(AsioExecutor, OneThreadRunsTasksInTheOrderOfPosting) {
  AsioExecutor executor("test", 1);
  std::vector<int> order;
  for (int i = 0; i < 1000; ++i) executor.Post([&order, i] { order.push_back(i); });
  Await<bool>([&](auto done) { On<bool>(executor, std::move(done))(true); });
  std::vector<int> expected(1000);
  std::iota(expected.begin(), expected.end(), 0);
  EXPECT_EQ(order, expected);
}

TEST(AsioExecutor, SeveralThreadsRunTasksAtOnce) {
  std::latch together(4);
  AsioExecutor executor("test", 3);
  for (int i = 0; i < 3; ++i) executor.Post([&] { together.arrive_and_wait(); });
  together.arrive_and_wait();
  EXPECT_TRUE(together.try_wait());
}

TEST(AsioExecutor, ATimerNeverFiresEarly) {
  AsioExecutor executor("test", 1);
  const Duration delay = std::chrono::milliseconds(20);
  const Time start = std::chrono::steady_clock::now();
  const Time fired = Await<Time>([&](auto done) {
    executor.PostAfter(
        delay, [done = std::move(done)]() mutable { done(std::chrono::steady_clock::now()); });
  });
  EXPECT_GE(fired - start, delay);
}

TEST(AsioExecutor, AStoppedExecutorDestroysItsTasksWithoutRunningThem) {
  const auto runs = std::make_shared<int>(0);
  {
    AsioExecutor executor("test", 1);
    executor.PostAfter(kNever, [runs] { ++*runs; });
    executor.Stop();
    executor.Post([runs] { ++*runs; });
  }
  EXPECT_EQ(*runs, 0);
  EXPECT_EQ(runs.use_count(), 1);
}

}  // namespace
}  // namespace weir
