#pragma once

#include <deque>
#include <memory>
#include <optional>
#include <string>

#include "server/cache/cache.h"
#include "tests/support/fake_file_system.h"
#include "tests/support/fake_store.h"
#include "tests/support/operations.h"
#include "tests/support/recorded_log.h"

namespace weir::test {

// An outcome that may not have arrived yet.
template <typename Outcome>
class Future {
 public:
  bool ready() const { return outcome_->has_value(); }
  const Outcome& get() const { return outcome_->value(); }
  Callback<Outcome> callback() const {
    return [slot = outcome_](Outcome outcome) { *slot = std::move(outcome); };
  }

 private:
  std::shared_ptr<std::optional<Outcome>> outcome_ = std::make_shared<std::optional<Outcome>>();
};

// An allocator whose waste is what a test says.
struct FakeAllocator final : Allocator {
  int64_t Waste() override { return waste; }
  void Pack(absl::FunctionRef<void()> work) override { work(); }

  int64_t waste = 0;
};

// One machine on an EventLoop: a volume, connections to stores, and a cache that can be started,
// killed and started again. The calls that give an outcome run the loop until they have one.
class Node {
 public:
  struct Attachment {
    StoreOptions options;
    FakeStore connection;
  };

  Node(EventLoop& loop, uint64_t seed);
  ~Node() { Kill(); }

  // The settings take effect at the next start.
  CacheOptions& options() { return options_; }
  Attachment& Attach(std::string name, FakeDatabase& database, Store::Traits traits = {});
  std::deque<Attachment>& stores() { return stores_; }

  FakeFileSystem& files() { return files_; }
  FakeAllocator& allocator() { return allocator_; }
  FakeExecutor& disk() { return disk_; }
  FakeExecutor& flash() { return flash_; }
  std::string log() const { return log_.text(); }
  Cache& cache() { return *cache_; }

  // Kills the cache first, if there is one.
  Future<absl::Status> BeginStart();
  absl::Status Start() { return Wait(BeginStart()); }
  Future<absl::Status> BeginShutdown(Duration timeout);
  absl::Status Shutdown(Duration timeout = std::chrono::seconds(25)) {
    return Wait(BeginShutdown(timeout));
  }
  void Kill();
  void LosePower();
  // Gives the running cache the present options.
  void Reconfigure();

  // These keep their own copies of the operations' bytes.
  void Execute(std::vector<Operation> operations, CallOptions options, Callback<Results> done);
  Future<Results> Begin(std::vector<Operation> operations, CallOptions options = {});
  Result Run(const Operation& op);

  // The value; "<none>" if there is none; or the error.
  std::string Get(std::string_view key, std::string_view store = "");
  absl::Status Put(std::string_view key, std::string_view value) {
    return Run(PutOp(key, value)).status;
  }
  // Without keys, of everything.
  Future<absl::Status> BeginFlush(std::vector<std::string> keys = {});
  absl::Status Flush(std::vector<std::string> keys = {}) {
    return Wait(BeginFlush(std::move(keys)));
  }
  absl::Status Invalidate(std::vector<std::string> keys = {});
  absl::StatusOr<RejectionList> ListRejected();
  absl::StatusOr<uint64_t> RetryRejected();
  absl::StatusOr<uint64_t> DropRejected(KeySelection selection = {.all = true});
  Stats stats();

  template <typename Outcome>
  Outcome Wait(const Future<Outcome>& future) {
    if (loop_.RunUntil([&future] { return future.ready(); })) return future.get();
    return absl::UnknownError("no answer within a minute");
  }

 private:
  EventLoop& loop_;
  Random random_;
  FakeExecutor control_;
  FakeExecutor disk_;
  FakeExecutor chores_;
  FakeExecutor flash_;
  FakeExecutor network_;
  FakeFileSystem files_;
  FakeAllocator allocator_;
  RecordedLog log_;
  CacheOptions options_{.data_dir = "/data"};
  std::deque<Attachment> stores_;
  std::unique_ptr<Cache> cache_;
};

// As Node::Get() gives it.
std::string Show(const Result& result);

}  // namespace weir::test
