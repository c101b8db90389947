// The time from start-up to serving, after a crash that left so many dirty items of 100 bytes. The
// journal is on the real file system, under $TMPDIR, and was written by the cache itself.

#include <benchmark/benchmark.h>
#include <unistd.h>

#include <filesystem>

#include "base/asio_executor.h"
#include "base/await.h"
#include "base/posix_file_system.h"
#include "base/status.h"
#include "tests/support/node.h"

namespace weir::test {
namespace {

constexpr int64_t kBatch = 10'000;
constexpr uint64_t kMemoryPerItem = 400;

// Its end is a crash: nothing is drained.
class Process {
 public:
  Process(const CacheOptions& options, FakeDatabase& database)
      : store_(database, network_, clock_, 1),
        cache_(options, {{.options = {.max_dirty_age = kNever}, .store = &store_}},
               {control_, disk_, disk_, disk_, clock_, files_, log_, 1}) {}
  ~Process() {
    for (AsioExecutor* executor : {&control_, &disk_, &network_}) executor->Stop();
  }

  absl::Status Start() {
    return Await<absl::Status>([this](auto done) { cache_.Start(std::move(done)); });
  }

  void Fill(int64_t items) {
    const std::string value(100, 'v');
    for (int64_t first = 0; first < items; first += kBatch) {
      std::deque<std::string> keys;
      std::vector<Operation> puts;
      for (int64_t i = first; i < first + kBatch; ++i) {
        puts.push_back(PutOp(keys.emplace_back(fmt::format("key:{:012}", i)), value));
      }
      Await<Results>([&](auto done) { cache_.Execute(puts, {}, std::move(done)); }).IgnoreError();
    }
  }

  int64_t DirtyItems() {
    const auto stats = Await<absl::StatusOr<Stats>>(
        [this](auto done) { cache_.GetStats({}, {}, std::move(done)); });
    return static_cast<int64_t>(stats->stores[0].dirty_items);
  }

 private:
  SystemClock clock_;
  PosixFileSystem files_;
  RecordedLog log_;
  AsioExecutor control_{"control", 1};
  AsioExecutor disk_{"disk", 1};
  AsioExecutor network_{"network", 1};
  FakeStore store_;
  Cache cache_;
};

void Recover(benchmark::State& state) {
  const int64_t items = state.range(0);
  const auto size = static_cast<uint64_t>(items) * kMemoryPerItem;
  const CacheOptions options{.data_dir = std::filesystem::temp_directory_path() /
                                         fmt::format("weir-recovery-{}", getpid()),
                             .memory = {.size = size},
                             .journal = {.max_size = 4 * size}};
  FakeDatabase database;
  if (Process first(options, database); first.Start().ok()) first.Fill(items);

  for (auto iteration : state) {
    Process process(options, database);
    const Time start = std::chrono::steady_clock::now();
    const absl::Status started = process.Start();
    state.SetIterationTime(ToSeconds(std::chrono::steady_clock::now() - start));
    if (!started.ok() || process.DirtyItems() != items) state.SkipWithError("items were lost");
  }
  state.SetItemsProcessed(state.iterations() * items);
  std::filesystem::remove_all(options.data_dir);
}

BENCHMARK(Recover)
    ->Arg(1'000'000)
    ->Arg(10'000'000)
    ->Iterations(3)
    ->UseManualTime()
    ->Unit(benchmark::kSecond);

}  // namespace
}  // namespace weir::test

BENCHMARK_MAIN();
