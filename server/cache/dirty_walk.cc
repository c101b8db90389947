#include "server/cache/dirty_walk.h"

#include <algorithm>

namespace weir {
namespace {

// So many buckets are looked through in one holding of a lock.
constexpr size_t kBucketsAtOnce = 1024;

bool HasDirty(const Entries& entries, StoreSet stores) {
  for (; stores != 0; stores &= stores - 1) {
    const Usage& usage = entries.usage(static_cast<StoreId>(std::countr_zero(stores)));
    if (usage.dirty_items + usage.rejected_items > 0) return true;
  }
  return false;
}

// Gives the position that it has reached.
uint64_t WalkSome(Entries& entries, DirtyWalk& walk, bool& wants_more) {
  if (!HasDirty(entries, walk.stores)) return EntryTable::kEndPosition;
  const EntryTable& table = entries.table();
  uint64_t next = walk.position.within;
  std::vector<std::pair<uint64_t, const Entry*>> found;
  for (size_t i = 0; i < kBucketsAtOnce && wants_more && next < EntryTable::kEndPosition; ++i) {
    const uint64_t first = next;
    found.clear();
    next = table.Visit(first, [&](const Entry& entry) {
      if (!entry.is_dirty || (walk.stores & SetOf(entry.store)) == 0) return;
      const uint64_t position = table.PositionOf(entry);
      if (position >= first) found.emplace_back(position, &entry);
    });
    std::ranges::stable_sort(found, {}, [](const auto& each) { return each.first; });
    for (size_t j = 0; j < found.size(); ++j) {
      // A walk cannot pause between two keys with one position.
      if (!wants_more && found[j].first != found[j - 1].first) return found[j].first;
      wants_more = walk.visit(*found[j].second) && wants_more;
    }
  }
  return next;
}

}  // namespace

void DirtyWalk::Run(Executor& control, ShardSet& shards, DirtyWalk walk) {
  bool wants_more = true;
  Position& at = walk.position;
  const uint64_t reached = WalkSome(shards.Lock(at.shard)->entries(), walk, wants_more);
  at = reached == EntryTable::kEndPosition ? Position{at.shard + 1}
                                           : Position{at.shard, static_cast<uint32_t>(reached)};
  if (at.shard == shards.size()) return walk.done(std::nullopt);
  if (!wants_more || --walk.steps_left == 0) return walk.done(at);
  control.Post([&control, &shards, walk = std::move(walk)]() mutable {
    Run(control, shards, std::move(walk));
  });
}

}  // namespace weir
