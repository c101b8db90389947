#include "server/cache/rejected_records.h"

#include <algorithm>
#include <set>
#include <tuple>

#include "base/status.h"
#include "server/keyspace/validation.h"

namespace weir {

RejectedRecords::RejectedRecords(Context& context, const ShardSet& shards, KeyValue& cache)
    : context_(context), shards_(shards), cache_(cache) {}

absl::StatusOr<std::vector<Rejection>> RejectedRecords::Select(KeySelection selection) const {
  WEIR_ASSIGN_OR_RETURN(const std::vector<StoreId> stores,
                        ValidateSelection(context_.catalog, context_.CheckStarted(), selection));
  const std::set<std::string_view> keys(selection.keys.begin(), selection.keys.end());
  std::vector<Rejection> records;
  const auto add = [&](const Entry& entry, const std::string& reason) {
    if (std::find(stores.begin(), stores.end(), entry.store) == stores.end()) return;
    if (!selection.all && !keys.contains(entry.item.key())) return;
    records.push_back({.store = context_.stores[entry.store].options.name,
                       .key = std::string(entry.item.key()),
                       .deletion = !entry.item.found(),
                       .value_size = entry.item.value().size(),
                       .reason = reason});
  };
  for (size_t i = 0; i < shards_.size(); ++i) shards_.Lock(i).dirty().ForEachRejected(add);
  std::sort(records.begin(), records.end(), [](const Rejection& a, const Rejection& b) {
    return std::tie(a.store, a.key) < std::tie(b.store, b.key);
  });
  return records;
}

absl::StatusOr<uint64_t> RejectedRecords::Change(const KeySelection& selection,
                                                 bool (DirtyEntries::*change)(const Key&)) const {
  WEIR_ASSIGN_OR_RETURN(const std::vector<Rejection> records, Select(selection));
  uint64_t count = 0;
  for (const Rejection& record : records) {
    const StoreState& store = *context_.FindStore(record.store);
    const Key key = context_.placement.KeyOf(store.id, record.key);
    const Shard::Locked shard = shards_.Lock(key);
    WEIR_RETURN_IF_ERROR(context_.CheckWritable(store));
    if ((shard.dirty().*change)(key)) ++count;
  }
  return count;
}

void RejectedRecords::ListRejected(KeySelection selection, const CallOptions& /*options*/,
                                   Callback<absl::StatusOr<RejectionList>> done) {
  absl::StatusOr<std::vector<Rejection>> records = Select(selection);
  if (!records.ok()) return done(records.status());
  const uint64_t total = records->size();
  records->resize(std::min(total, RejectionList::kMaxRecords));
  done(RejectionList{.records = *std::move(records), .total = total});
}

void RejectedRecords::RetryRejected(KeySelection selection, const CallOptions& options,
                                    Callback<absl::StatusOr<uint64_t>> done) {
  const absl::StatusOr<uint64_t> count = Change(selection, &DirtyEntries::Retry);
  if (!count.ok() || *count == 0) return done(count);
  cache_.Flush(std::move(selection), options,
               [count, done = std::move(done)](const absl::Status& flushed) mutable {
                 done(flushed.ok() ? count : flushed);
               });
}

void RejectedRecords::DropRejected(KeySelection selection, const CallOptions& /*options*/,
                                   Callback<absl::StatusOr<uint64_t>> done) {
  const absl::StatusOr<uint64_t> count = Change(selection, &DirtyEntries::Drop);
  if (!count.ok() || *count == 0) return done(count);
  context_.runtime.log.Warning(fmt::format("rejected records dropped on request: {}", *count));
  context_.journal.Settle([count, done = std::move(done)](const absl::Status& settled) mutable {
    done(settled.ok() ? count : settled);
  });
}

}  // namespace weir
