#include "server/cache/dispatch.h"

#include <numeric>

#include "absl/container/fixed_array.h"
#include "base/status.h"

namespace weir {
namespace {

absl::Status NotOpen(const StoreState& store) {
  const absl::Status trouble = store.health.Trouble(StoreHealth::Call::kWrite);
  return Unavailable("store \"{}\" is not open yet{}{}", store.options.name,
                     trouble.ok() ? "" : "; ", MessageOf(trouble));
}

// Gives the number of operations that have their results.
size_t StartInShard(const Context& context, uint64_t open_stores, const Shard::Locked& shard,
                    const std::shared_ptr<Call>& call, std::span<const Key> keys,
                    const uint32_t* indexes) {
  shard.residents().Expect(keys, call->writes());
  size_t hits = 0;
  for (const Key& key : keys) {
    const size_t index = *indexes++;
    if ((open_stores >> key.store & 1) == 0) {
      call->SetResult(index, {.status = NotOpen(context.stores[key.store])});
      ++hits;
    } else if (shard.sequencer().Hit(*call, index, key)) {
      ++hits;
    } else {
      shard.sequencer().Start({.call = call, .index = index, .key = key, .tried = call->started()});
    }
  }
  return hits;
}

}  // namespace

void Dispatch(const Context& context, const ShardSet& shards, const std::shared_ptr<Call>& call,
              std::span<const StoreId> stores, uint64_t open_stores) {
  const Placement& placement = context.placement;
  const size_t count = stores.size();
  absl::FixedArray<Key> unsorted(count);
  absl::FixedArray<uint32_t> places(shards.size() + 1, 0);  // By shard, for a counting sort.
  for (size_t i = 0; i < count; ++i) {
    unsorted[i] = placement.KeyOf(stores[i], call->operations()[i].key);
    ++places[placement.ShardOf(unsorted[i]) + 1];
  }
  std::partial_sum(places.begin(), places.end(), places.begin());
  absl::FixedArray<Key> keys(count);
  absl::FixedArray<uint32_t> indexes(count);
  for (uint32_t i = 0; i < count; ++i) {
    const uint32_t place = places[placement.ShardOf(unsorted[i])]++;
    keys[place] = unsorted[i];
    indexes[place] = i;
  }

  size_t hits = 0;
  for (size_t first = 0, length = 0; first < count; first += length) {
    const size_t shard = placement.ShardOf(keys[first]);
    length = std::min(places[shard] - first, EntryTable::kMaxExpected);
    hits += StartInShard(context, open_stores, shards.Lock(shard), call, {&keys[first], length},
                         &indexes[first]);
  }
  if (hits > 0) call->Finish(hits);
}

}  // namespace weir
