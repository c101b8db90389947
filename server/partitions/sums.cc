#include "server/partitions/sums.h"

#include <fmt/core.h>

#include <algorithm>
#include <tuple>

namespace weir {
namespace {

template <typename Record, typename... Fields>
void AddFields(Record& sum, const Record& share, Fields... fields) {
  ((sum.*fields += share.*fields), ...);
}

void KeepFirstTrouble(std::string& kept, const std::string& trouble, size_t index) {
  if (kept.empty() && !trouble.empty()) kept = fmt::format("partition {}: {}", index, trouble);
}

void AddShare(AdmissionCounts& sum, const AdmissionCounts& share) {
  AddFields(sum, share, &AdmissionCounts::admitted, &AdmissionCounts::bypassed);
}

void AddShare(AdmissionStats& sum, const AdmissionStats& share) {
  AddFields(sum, share, &AdmissionStats::written_bytes, &AdmissionStats::write_budget);
  sum.alpha = std::max(sum.alpha, share.alpha);
}

void AddShare(StoreStats& sum, const StoreStats& share, size_t index) {
  using S = StoreStats;
  AddFields(sum, share, &S::hits, &S::block_hits, &S::flash_hits, &S::misses, &S::loads,
            &S::loaded_bytes, &S::writes_absorbed, &S::writes_refused, &S::evictions,
            &S::prefetched_items, &S::prefetched_unused_items, &S::read_cost, &S::write_cost,
            &S::uncached_read_cost, &S::uncached_write_cost, &S::items, &S::dirty_items,
            &S::dirty_bytes, &S::rejected_items, &S::read_requests, &S::write_requests, &S::errors,
            &S::regressions);
  for (size_t i = 0; i < sum.writebacks.size(); ++i) sum.writebacks[i] += share.writebacks[i];
  AddShare(sum.memory_admission, share.memory_admission);
  AddShare(sum.flash_admission, share.flash_admission);
  sum.priced = sum.priced && share.priced;
  sum.prefetching = sum.prefetching || share.prefetching;
  sum.oldest_dirty_age = std::max(sum.oldest_dirty_age, share.oldest_dirty_age);
  sum.max_dirty_age = std::max(sum.max_dirty_age, share.max_dirty_age);
  sum.up = sum.up && share.up;
  sum.claim_lost = sum.claim_lost || share.claim_lost;
  KeepFirstTrouble(sum.trouble, share.trouble, index);
}

StoreStats& FindOrAddStore(Stats& sum, const StoreStats& share) {
  const auto found = std::ranges::find(sum.stores, share.name, &StoreStats::name);
  if (found != sum.stores.end()) return *found;
  return sum.stores.emplace_back(
      StoreStats{.name = share.name, .mode = share.mode, .priced = true, .max_dirty_age = {}});
}

void AddShare(Stats& sum, const Stats& share, size_t index) {
  using S = Stats;
  AddFields(sum, share, &S::memory_bytes, &S::memory_limit, &S::block_bytes, &S::flash_bytes,
            &S::flash_limit, &S::flash_items, &S::flash_errors, &S::journal_bytes,
            &S::journal_limit, &S::journal_syncs, &S::journal_errors, &S::journal_compacted_bytes);
  AddShare(sum.memory_admission, share.memory_admission);
  AddShare(sum.flash_admission, share.flash_admission);
  sum.uptime = std::min(sum.uptime, share.uptime);
  KeepFirstTrouble(sum.flash_trouble, share.flash_trouble, index);
  KeepFirstTrouble(sum.journal_trouble, share.journal_trouble, index);
  for (const StoreStats& store : share.stores) AddShare(FindOrAddStore(sum, store), store, index);
}

MemberStats MemberStatsOf(const Stats& share, const Address& address) {
  MemberStats member{
      .address = address.Text(), .memory_bytes = share.memory_bytes, .uptime = share.uptime};
  for (const StoreStats& store : share.stores) {
    member.reads += store.hits + store.misses;
    member.items += store.items;
    member.dirty_items += store.dirty_items;
  }
  return member;
}

}  // namespace

Stats Sum(const std::vector<Stats>& shares, const std::vector<Address>& members) {
  Stats sum{.uptime = kNever};
  for (size_t index = 0; index < shares.size(); ++index) {
    AddShare(sum, shares[index], index);
    sum.block_share += shares[index].block_share / static_cast<double>(shares.size());
    sum.members.push_back(MemberStatsOf(shares[index], members[index]));
  }
  return sum;
}

RejectionList Sum(std::vector<RejectionList> lists) {
  RejectionList sum;
  for (RejectionList& list : lists) {
    sum.total += list.total;
    std::ranges::move(list.records, std::back_inserter(sum.records));
  }
  std::ranges::sort(sum.records, {}, [](const Rejection& r) { return std::tie(r.store, r.key); });
  sum.records.resize(std::min(sum.records.size(), RejectionList::kMaxRecords));
  return sum;
}

}  // namespace weir
