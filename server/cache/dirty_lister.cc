#include "server/cache/dirty_lister.h"

#include <algorithm>

#include "base/coding.h"
#include "base/keyed_hash.h"
#include "base/status.h"

namespace weir {
namespace {

// So many buckets are looked through in one holding of a lock.
constexpr size_t kBucketsAtOnce = 1024;

}  // namespace

void DirtyLister::List(const DirtyQuery& query, std::span<const StoreId> stores,
                       Callback<absl::StatusOr<DirtyPage>> done) {
  Listing listing{.limit = query.limit == 0 ? DirtyQuery::kDefaultLimit
                                            : std::min(query.limit, DirtyQuery::kMaxLimit)};
  for (const StoreId store : stores) listing.stores |= SetOf(store);
  if (!query.cursor.empty()) {
    Decoder cursor(query.cursor);
    listing.shard = cursor.TakeNumber<uint32_t>();
    listing.position = cursor.TakeNumber<uint32_t>();
    if (query.cursor != CursorOf(listing)) return done(BadCursorError());
  }
  listing.done = std::move(done);
  Continue(std::move(listing));
}

// Positions depend on the run's seed, which also keys the check.
std::string DirtyLister::CursorOf(const Listing& listing) const {
  std::string cursor;
  PutNumber<uint32_t>(cursor, listing.shard);
  PutNumber<uint32_t>(cursor, listing.position);
  const absl::uint128 check = Digest(cursor + std::to_string(listing.stores), runtime_.seed);
  PutNumber<uint64_t>(cursor, absl::Uint128Low64(check));
  return cursor;
}

void DirtyLister::Continue(Listing listing) {
  if (stores_.front().closed()) return listing.done(ShuttingDownError());
  Step(*shards_.Lock(listing.shard), listing);
  if (listing.position == EntryTable::kEndPosition) {
    listing.position = 0;
    if (++listing.shard == shards_.size()) return listing.done(std::move(listing.page));
  }
  if (listing.page.entries.size() >= listing.limit) {
    listing.page.cursor = CursorOf(listing);
    return listing.done(std::move(listing.page));
  }
  runtime_.control.Post(
      [this, listing = std::move(listing)]() mutable { Continue(std::move(listing)); });
}

void DirtyLister::Step(Shard& shard, Listing& listing) const {
  const auto is_listed = [&listing](StoreId store) { return (listing.stores & SetOf(store)) != 0; };
  const auto has_dirty = [&](const StoreState& store) {
    const Usage& usage = shard.entries().usage(store.id);
    return is_listed(store.id) && usage.dirty_items + usage.rejected_items > 0;
  };
  if (std::ranges::none_of(stores_, has_dirty)) {
    listing.position = EntryTable::kEndPosition;
    return;
  }
  const EntryTable& table = shard.entries().table();
  const size_t room = listing.limit - listing.page.entries.size();
  const uint64_t first = listing.position;
  std::vector<std::pair<uint64_t, const Entry*>> found;
  for (size_t buckets = 0; buckets < kBucketsAtOnce && found.size() < room &&
                           listing.position < EntryTable::kEndPosition;
       ++buckets) {
    listing.position = table.Visit(listing.position, [&](const Entry& entry) {
      if (!entry.is_dirty || !is_listed(entry.store)) return;
      const uint64_t position = table.PositionOf(entry);
      if (position >= first) found.emplace_back(position, &entry);
    });
  }
  std::ranges::stable_sort(found, {}, [](const auto& each) { return each.first; });
  const Time now = runtime_.Now();
  for (size_t i = 0; i < found.size(); ++i) {
    const auto [position, entry] = found[i];
    // No cursor lies between two keys with one position.
    if (i >= room && position != found[i - 1].first) {
      listing.position = position;
      return;
    }
    listing.page.entries.push_back({.store = stores_[entry->store].options.name,
                                    .key = std::string(entry->item.key()),
                                    .deletion = !entry->item.found(),
                                    .value_size = entry->item.value().size(),
                                    .age = now - entry->dirty->since,
                                    .rejected = entry->rejected()});
  }
}

}  // namespace weir
