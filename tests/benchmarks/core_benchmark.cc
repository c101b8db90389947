// The cache alone. Each comparison runs its two sides by turns, and reports the medians of their
// nanoseconds per operation, and of the ratios.

#include <benchmark/benchmark.h>

#include <algorithm>
#include <cmath>
#include <random>
#include <thread>

#include "policies/rank_tree.h"
#include "tests/benchmarks/core_rig.h"

namespace weir::test {
namespace {

constexpr uint32_t kMillion = 1'000'000;
constexpr uint32_t kKeysPerItem = 4;
constexpr uint64_t kBytesPerCleanItem = 180;  // Roughly; it depends on the policy.
constexpr uint64_t kBytesPerDirtyItem = 300;
constexpr size_t kStepsPerTurn = kMillion;
constexpr int kTurns = 9;

using Steps = std::vector<Step>;
std::mt19937_64 random_bits;

// By the inverse of the continuous distribution. A tenth are writes.
Steps Zipf(size_t count, uint32_t keys) {
  constexpr double kPower = 1 - 0.99;
  std::uniform_real_distribution<double> drawn(1, std::pow(keys + 1, kPower));
  Steps steps(count);
  for (Step& step : steps) {
    step = {static_cast<uint32_t>(std::pow(drawn(random_bits), 1 / kPower)) - 1,
            random_bits() % 10 == 0};
  }
  return steps;
}

Steps Uniform(size_t count, uint32_t keys, bool write) {
  Steps steps(count);
  for (Step& step : steps) step = {static_cast<uint32_t>(random_bits() % keys), write};
  return steps;
}

Steps EachKey(uint32_t keys, bool write) {
  Steps steps(keys);
  for (Step& step : steps) step = {--keys, write};
  return steps;
}

// As `memory.shards: auto` has it on two cores.
MemoryOptions MemoryOf(uint64_t size, const char* policy = "wall") {
  return {
      .size = size, .shards = std::max<size_t>(8, std::bit_floor(size >> 26)), .policy = policy};
}

double Median(std::vector<double> values) {
  std::ranges::sort(values);
  return values[values.size() / 2];
}

// A full cache of about so many items, with four times as many keys, and no journal.
class Evicting {
 public:
  Evicting(const char* policy, uint32_t items)
      : keys_(kKeysPerItem * items),
        rig_({.memory = MemoryOf(items * kBytesPerCleanItem, policy),
              .journal = {.durability = Durability::kNone}}) {
    rig_.Run(EachKey(items + items / 4, /*write=*/false));
    rig_.Run(Zipf(4 * size_t{items}, keys_));
  }

  Rig& rig() { return rig_; }
  Steps NextTurn() const { return Zipf(kStepsPerTurn, keys_); }

 private:
  const uint32_t keys_;
  Rig rig_;
};

// Each element is the cache of one thread.
using Side = std::vector<Evicting*>;

// Each rig is given its steps by a thread of its own.
double NanosecondsPerStep(const std::vector<Rig*>& rigs, const std::vector<Steps>& steps) {
  const Time start = std::chrono::steady_clock::now();
  std::vector<std::jthread> threads;
  for (size_t i = 0; i < rigs.size(); ++i) threads.emplace_back([&, i] { rigs[i]->Run(steps[i]); });
  threads.clear();
  const Duration took = std::chrono::steady_clock::now() - start;
  return static_cast<double>(took.count()) / static_cast<double>(rigs.size() * kStepsPerTurn);
}

double NanosecondsPerStep(const Side& side) {
  std::vector<Rig*> rigs;
  std::vector<Steps> steps;
  for (Evicting* cache : side) {
    rigs.push_back(&cache->rig());
    steps.push_back(cache->NextTurn());
  }
  return NanosecondsPerStep(rigs, steps);
}

struct Turns {
  void Add(double first, double second) {
    firsts.push_back(first);
    seconds.push_back(second);
    ratios.push_back(first / second);
  }
  void Report(benchmark::State& state) const {
    state.counters = {
        {"first_ns", Median(firsts)}, {"second_ns", Median(seconds)}, {"ratio", Median(ratios)}};
  }

  std::vector<double> firsts, seconds, ratios;
};

void Compare(benchmark::State& state, const Side& first, const Side& second) {
  const StoreStats before = first[0]->rig().stats().stores[0];
  Turns turns;
  for (auto turn : state) turns.Add(NanosecondsPerStep(first), NanosecondsPerStep(second));
  const StoreStats after = first[0]->rig().stats().stores[0];
  if (after.evictions == before.evictions) state.SkipWithError("nothing was evicted");
  const auto hits = static_cast<double>(after.hits - before.hits);
  turns.Report(state);
  state.counters["hit_share"] = hits / (hits + static_cast<double>(after.misses - before.misses));
}

void WallAgainstLru(benchmark::State& state) {
  Evicting wall("wall", kMillion), lru("lru", kMillion);
  Compare(state, {&wall}, {&lru});
}

void OneThreadAgainstTwo(benchmark::State& state) {
  Evicting cache("wall", kMillion);
  Compare(state, {&cache}, {&cache, &cache});
}

// Overwrites of a million dirty keys, through a synced journal.
void DurableWritesOfOneThreadAgainstTwo(benchmark::State& state) {
  Rig rig({.memory = MemoryOf(kMillion * kBytesPerDirtyItem)});
  rig.Run(EachKey(kMillion, /*write=*/true));
  const auto time = [&rig](size_t threads) {
    std::vector<Steps> steps(threads);
    for (Steps& each : steps) each = Uniform(kStepsPerTurn, kMillion, /*write=*/true);
    return NanosecondsPerStep(std::vector(threads, &rig), steps);
  };
  Turns turns;
  for (auto turn : state) turns.Add(time(1), time(2));
  turns.Report(state);
}

// Batches of two overwrites. There is no journal, whose syncs would hide the difference.
void AtomicAgainstPlain(benchmark::State& state) {
  Rig rig({.memory = MemoryOf(kMillion * kBytesPerDirtyItem),
           .journal = {.durability = Durability::kNone}});
  rig.Run(EachKey(kMillion, /*write=*/true));
  const auto time = [&rig](bool atomic) {
    const Steps steps = Uniform(kStepsPerTurn / 4, kMillion, /*write=*/true);
    const Duration before = ThreadTime();
    rig.Run(steps, /*keys_per_call=*/2, atomic);
    return static_cast<double>((ThreadTime() - before).count()) / static_cast<double>(steps.size());
  };
  Turns turns;
  for (auto turn : state) turns.Add(time(true), time(false));
  turns.Report(state);
}

// The most that the machine gives a second thread.
void OneThreadAgainstTwoThatShareNothing(benchmark::State& state) {
  Evicting cache("wall", kMillion), other("wall", kMillion);
  Compare(state, {&cache}, {&cache, &other});
}

void TenMillionAgainstOne(benchmark::State& state) {
  Evicting large("wall", 10 * kMillion), small("wall", kMillion);
  Compare(state, {&large}, {&small});
}

// Uniformly random keys of a million that are all cached; with an argument of 1, durable writes.
void AllCached(benchmark::State& state) {
  const bool write = state.range(0) == 1;
  Rig rig({.memory = MemoryOf(kMillion * kBytesPerDirtyItem)});
  rig.Run(EachKey(kMillion, write));
  const Steps steps = Uniform(kStepsPerTurn, kMillion, write);
  for (auto turn : state) rig.Run(steps);
  state.SetItemsProcessed(state.iterations() * static_cast<int64_t>(steps.size()));
}

// The most processor time, in milliseconds, of any one call or task with ten million dirty items.
// No lock is held for longer, and no executor held up.
void LongestStep(benchmark::State& state) {
  constexpr uint32_t kItems = 10 * kMillion;
  const MemoryOptions memory = MemoryOf(kItems * kBytesPerDirtyItem);
  const auto milliseconds = [](Duration time) { return ToSeconds(time) * 1000; };
  for (auto turn : state) {
    Rig rig({.memory = memory, .journal = {.max_size = 4 * memory.size}});
    const auto measure = [&](const char* name, auto work) {
      rig.TimeSteps();
      work();
      state.counters[name] = milliseconds(rig.longest_step());
    };
    measure("growing", [&] { rig.Run(EachKey(kItems, /*write=*/true)); });
    measure("compacting", [&] { rig.Run(Uniform(kItems + kItems / 2, kItems, /*write=*/true)); });
    if (rig.stats().journal_compacted_bytes == 0) state.SkipWithError("nothing was compacted");
    measure("flushing", [&] { rig.Flush(); });

    RankTree shard;  // A cache takes too long to need a rebase, so one shard's is called for.
    for (Handle handle = 0; handle < kItems / memory.shards; ++handle) shard.Push(handle, 1);
    const Duration before = ThreadTime();
    shard.Rebase(1);
    state.counters["rebasing"] = milliseconds(ThreadTime() - before);
  }
}

// The same for a million dirty keys that expire together, and the seconds until they are gone.
void ExpiringTogether(benchmark::State& state) {
  for (auto turn : state) {
    Rig rig({.memory = MemoryOf(kMillion * kBytesPerDirtyItem)});
    const Expiry expiry = ExpiryNow(SystemClock()) + std::chrono::seconds(15);
    rig.SetExpiry(expiry);
    rig.Run(EachKey(kMillion, /*write=*/true));
    rig.TimeSteps();
    rig.RunUntilEmpty();
    state.counters["longest"] = ToSeconds(rig.longest_step()) * 1000;
    state.counters["seconds"] = ToSeconds(ExpiryNow(SystemClock()) - expiry);
  }
}

BENCHMARK(WallAgainstLru)->Iterations(kTurns)->Unit(benchmark::kSecond);
BENCHMARK(OneThreadAgainstTwo)->Iterations(kTurns)->Unit(benchmark::kSecond);
BENCHMARK(DurableWritesOfOneThreadAgainstTwo)->Iterations(kTurns)->Unit(benchmark::kSecond);
BENCHMARK(OneThreadAgainstTwoThatShareNothing)->Iterations(kTurns)->Unit(benchmark::kSecond);
BENCHMARK(AtomicAgainstPlain)->Iterations(kTurns)->Unit(benchmark::kSecond);
BENCHMARK(TenMillionAgainstOne)->Iterations(kTurns)->Unit(benchmark::kSecond);
BENCHMARK(AllCached)->Arg(0)->Arg(1)->Iterations(kTurns)->Unit(benchmark::kSecond);
BENCHMARK(ExpiringTogether)->Iterations(1)->Unit(benchmark::kSecond);
BENCHMARK(LongestStep)->Iterations(1)->Unit(benchmark::kSecond);

}  // namespace
}  // namespace weir::test

BENCHMARK_MAIN();
