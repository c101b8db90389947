// Many threads on real executors against plain maps. The sanitizer builds are what this is for.

#include <thread>

#include "base/asio_executor.h"
#include "base/await.h"
#include "policies/registry.h"
#include "tests/cache/cache_fixture.h"

namespace weir::test {
namespace {

constexpr int kThreads = 8;
constexpr int kCallsPerThread = 400;
constexpr int kKeysPerThread = 40;

// Alone on its own keys, so it knows every answer; and one of many on a shared counter.
class ModelClient {
 public:
  ModelClient(KeyValue& cache, int id, uint64_t seed) : cache_(cache), id_(id), random_(seed) {}

  void Run() {
    for (int call = 0; call < kCallsPerThread && !testing::Test::HasFailure(); ++call) {
      random_.Percent(90) ? RunBatch() : RunChore();
    }
  }

  const Rows& model() const { return model_; }
  int increments() const { return increments_; }

 private:
  std::string PickKey() { return fmt::format("{}/{}", id_, random_.Below(kKeysPerThread)); }

  // Applies a random operation to the model, and says what the cache must answer.
  std::pair<Operation, std::string> Next(std::deque<std::string>& texts) {
    const std::string& key = texts.emplace_back(PickKey());
    const std::string& before = texts.emplace_back(model_.contains(key) ? model_[key] : "<none>");
    const std::string& value = texts.emplace_back(random_.Below(300), 'a' + random_.Below(26));
    switch (random_.Below(6)) {
      case 0:
        model_.erase(key);
        return {DeleteOp(key), ""};
      case 1:
        if (!model_.contains(key)) return {PutIfOp(key, before, value), "not applied"};
        model_[key] = value;
        return {PutIfOp(key, before, value), "applied"};
      case 2:
        model_[key] = value;
        return {PutOp(key, value), "applied"};
      case 3:
        ++increments_;
        return {
            IncrementOp("shared", 1, texts.emplace_back(fmt::format("{}/{}", id_, increments_))),
            ""};
      default:
        return {GetOp(key), before};
    }
  }

  void RunBatch() {
    std::deque<std::string> texts;
    std::vector<Operation> operations(random_.Between(1, 6));
    std::vector<std::string> expected(operations.size());
    for (size_t i = 0; i < operations.size(); ++i)
      std::tie(operations[i], expected[i]) = Next(texts);
    const auto results =
        Await<Results>([&](auto done) { cache_.Execute(operations, {}, std::move(done)); });
    ASSERT_OK(results.status());
    for (size_t i = 0; i < operations.size(); ++i) {
      const Result& result = (*results)[i];
      ASSERT_OK(result.status);
      if (operations[i].kind == Operation::Kind::kGet) {
        ASSERT_EQ(Show(result), expected[i]);
      } else if (operations[i].kind == Operation::Kind::kPut) {
        ASSERT_EQ(result.applied ? "applied" : "not applied", expected[i]);
      }
    }
  }

  void RunChore() {
    KeySelection selection{.all = random_.Percent(20)};
    if (!selection.all) selection.keys = {PickKey()};
    if (random_.Percent(50)) {
      EXPECT_OK(
          Await<absl::Status>([&](auto done) { cache_.Flush(selection, {}, std::move(done)); }));
    } else {
      EXPECT_OK(Await<absl::StatusOr<uint64_t>>([&](auto done) {
                  cache_.Invalidate(selection, {}, std::move(done));
                }).status());
    }
    EXPECT_OK(Await<absl::StatusOr<Stats>>([&](auto done) {
                cache_.GetStats({}, {}, std::move(done));
              }).status());
  }

  KeyValue& cache_;
  const int id_;
  Random random_;
  Rows model_;
  int increments_ = 0;
};

class Model : public testing::TestWithParam<std::string_view> {};

TEST_P(Model, ManyThreadsOnTinyMemoryAgreeWithPlainMaps) {
  constexpr uint64_t kSeed = 1;
  const SystemClock clock;
  FakeFileSystem files(kSeed);
  RecordedLog log;
  FakeDatabase database;
  AsioExecutor control("control", 1);
  AsioExecutor disk("disk", 1);
  AsioExecutor network("network", 1);
  FakeStore store(database, network, clock, kSeed);
  store.faults().max_latency = 20us;
  // Patience without end, so that a slow machine fails nothing.
  Cache cache({.data_dir = "/data",
               .memory = {.size = 32'768,
                          .shards = 16,
                          .policy = std::string(GetParam()),
                          .min_transit = 2048},
               .journal = {.max_size = 262'144},
               .limits = {.max_value = 1000, .request_ids = 100, .write_wait = kNever}},
              {{.options = {.max_dirty_age = 50ms, .timeout = 1h}, .store = &store}},
              {control, disk, disk, disk, clock, files, log, kSeed});
  EXPECT_OK(Await<absl::Status>([&](auto done) { cache.Start(std::move(done)); }));

  std::deque<ModelClient> clients;
  {
    std::vector<std::jthread> threads;
    for (int id = 0; id < kThreads; ++id) {
      threads.emplace_back(&ModelClient::Run, &clients.emplace_back(cache, id, kSeed + id));
    }
  }
  EXPECT_OK(Await<absl::Status>([&](auto done) { cache.Shutdown(kNever, std::move(done)); }));
  for (AsioExecutor* executor : {&control, &disk, &network}) executor->Stop();

  EXPECT_OK(cache.Audit());
  Rows expected;
  int increments = 0;
  for (const ModelClient& client : clients) {
    expected.insert(client.model().begin(), client.model().end());
    increments += client.increments();
  }
  expected["shared"] = std::to_string(increments);
  EXPECT_EQ(database.rows, expected);
}

INSTANTIATE_TEST_SUITE_P(EachPolicy, Model, testing::ValuesIn(EvictionPolicyNames()));

}  // namespace
}  // namespace weir::test
