#pragma once

#include <array>
#include <cstdint>

#include "base/item.h"
#include "base/stats.h"
#include "server/cache/options.h"

namespace weir {

// What one shard has counted for one store.
struct Counters {
  // Keys or blocks read or written, and the bytes of their values.
  struct Traffic {
    void Add(const Item& item) { Add(item.value().size()); }
    void Add(uint64_t value_bytes) {
      ++count;
      bytes += value_bytes;
    }

    uint64_t count = 0;
    uint64_t bytes = 0;
  };

  void CountWriteback(const Item& item, WritebackReason reason) {
    stored.Add(item);
    ++writebacks[static_cast<size_t>(reason)];
  }

  void AddTo(StoreStats& stats, const Prices& prices) const {
    stats.hits += hits;
    stats.block_hits += block_hits;
    stats.flash_hits += flash_hits;
    stats.prefetched_items += prefetched;
    stats.prefetched_unused_items += prefetched_unused;
    stats.misses += misses;
    stats.loads += loaded.count;
    stats.loaded_bytes += loaded.bytes;
    for (size_t i = 0; i < writebacks.size(); ++i) stats.writebacks[i] += writebacks[i];
    stats.writes_absorbed += writes_absorbed;
    stats.writes_refused += writes_refused;
    stats.read_cost += prices.OfReads(loaded.count, loaded.bytes);
    stats.write_cost += prices.OfWrites(stored.count, stored.bytes);
    stats.uncached_read_cost += prices.OfReads(read.count, read.bytes);
    stats.uncached_write_cost += prices.OfWrites(written.count, written.bytes);
  }

  uint64_t hits = 0;
  uint64_t block_hits = 0;
  uint64_t flash_hits = 0;
  uint64_t misses = 0;
  uint64_t prefetched = 0;
  uint64_t prefetched_unused = 0;
  uint64_t writes_absorbed = 0;
  uint64_t writes_refused = 0;
  std::array<uint64_t, kWritebackReasonNames.size()> writebacks{};
  Traffic loaded;  // These two are what the store was asked,
  Traffic stored;
  Traffic read;  // and these what the cache was.
  Traffic written;
};

}  // namespace weir
