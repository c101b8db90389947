#include "server/cache/rejected_records.h"

#include <algorithm>
#include <set>

#include "base/status.h"

namespace weir {

std::vector<Rejection> RejectedRecords::Select(const KeySelection& selection,
                                               std::span<const StoreId> stores) {
  const std::set<std::string_view> keys(selection.keys.begin(), selection.keys.end());
  std::vector<Rejection> records;
  const auto add = [&](const Entry& entry, const std::string& reason) {
    if (std::ranges::find(stores, entry.store) == stores.end()) return;
    if (!selection.all && !keys.contains(entry.item.key())) return;
    records.push_back({.store = stores_[entry.store].options.name,
                       .key = std::string(entry.item.key()),
                       .deletion = !entry.item.found(),
                       .value_size = entry.item.value().size(),
                       .reason = reason,
                       .is_row = stores_[entry.store].has_rows()});
  };
  for (size_t i = 0; i < shards_.size(); ++i) shards_.Lock(i)->entries().ForEachRejected(add);
  std::ranges::sort(records, {},
                    [](const Rejection& each) { return std::tie(each.store, each.key); });
  return records;
}

absl::StatusOr<uint64_t> RejectedRecords::Change(
    const KeySelection& selection, std::span<const StoreId> stores,
    absl::FunctionRef<void(Entries&, const Key&)> change) {
  uint64_t count = 0;
  for (const StoreId store : stores) {
    for (const Rejection& record : Select(selection, {&store, 1})) {
      if (!stores_[store].Takes(/*write=*/true)) return stores_[store].Refusal();
      const Key key = shards_.placement().KeyOf(store, record.key);
      const ShardSet::Locked shard = shards_.Lock(key);
      if (shard->entries().RejectionOf(key) == nullptr) continue;
      change(shard->entries(), key);
      shard->Invalidate(key);  // A pin may hold the value that is dropped.
      ++count;
    }
  }
  return count;
}

absl::StatusOr<uint64_t> RejectedRecords::Retry(const KeySelection& selection,
                                                std::span<const StoreId> stores) {
  const Time now = runtime_.Now();
  return Change(selection, stores,
                [now](Entries& entries, const Key& key) { entries.RetryRejected(key, now); });
}

absl::StatusOr<uint64_t> RejectedRecords::Drop(const KeySelection& selection,
                                               std::span<const StoreId> stores) {
  journal::RecordWriter marks;
  absl::StatusOr<uint64_t> count = Change(selection, stores, [&](Entries& entries, const Key& key) {
    marks.Add(key.store, journal::Mark{.store = stores_[key.store].options.name,
                                       .key = key.bytes,
                                       .sequence = entries.DropRejected(key),
                                       .stored = false});
  });
  journal_.AppendMarks(marks);
  if (count.value_or(0) > 0)
    runtime_.log.Warning(fmt::format("rejected records dropped on request: {}", *count));
  return count;
}

}  // namespace weir
