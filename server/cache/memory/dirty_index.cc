#include "server/cache/memory/dirty_index.h"

#include <algorithm>

#include "base/check.h"

namespace weir {

DirtyIndex::Ages* DirtyIndex::AgesOf(StoreId store, Dirty::State state) {
  if (state == Dirty::State::kRejected) return nullptr;
  return state == Dirty::State::kFailed ? &stores_[store].failed : &stores_[store].sound;
}

void DirtyIndex::Add(Handle entry, StoreId store, const Dirty& dirty) {
  if (Ages* ages = AgesOf(store, dirty.state)) ages->emplace_hint(ages->end(), dirty.since, entry);
}

void DirtyIndex::Remove(Handle entry, StoreId store, Dirty& dirty) {
  Change(entry, store, dirty, Dirty::State::kRejected, dirty.since);
  Move(entry, dirty, 0);
}

void DirtyIndex::Change(Handle entry, StoreId store, Dirty& dirty, Dirty::State state, Time since) {
  Ages* const from = AgesOf(store, dirty.state);
  const bool moves = from != AgesOf(store, state) || since != dirty.since;
  if (moves && from != nullptr) {
    const size_t erased = from->erase({dirty.since, entry});
    WEIR_CHECK(erased == 1);
  }
  dirty.state = state;
  dirty.since = since;
  if (moves) Add(entry, store, dirty);
}

void DirtyIndex::Move(Handle entry, Dirty& dirty, uint64_t segment) {
  if (dirty.segment == segment) return;
  if (dirty.segment != 0) {
    Segment& old = segments_[dirty.segment - first_segment_];
    WEIR_CHECK(old.live > 0);
    if (--old.live == 0) old = {};
    for (; !segments_.empty() && segments_.front().live == 0; ++first_segment_) {
      segments_.pop_front();
    }
  }
  dirty.segment = segment;
  if (segment == 0) return;
  if (segments_.empty()) first_segment_ = segment;
  WEIR_CHECK(segment + 1 >= first_segment_ + segments_.size());
  segments_.resize(segment + 1 - first_segment_);
  ++segments_.back().live;
  segments_.back().entries.push_back(entry);
}

void DirtyIndex::Rename(Handle from, Handle to, StoreId store, const Dirty& dirty) {
  if (Ages* ages = AgesOf(store, dirty.state)) ages->erase({dirty.since, from});
  Add(to, store, dirty);
  if (dirty.segment != 0) segments_[dirty.segment - first_segment_].entries.push_back(to);
}

Time DirtyIndex::OldestSince(StoreId store) const {
  const auto oldest = [](const Ages& ages) {
    return ages.empty() ? kNoDeadline : ages.begin()->first;
  };
  return std::min(oldest(stores_[store].sound), oldest(stores_[store].failed));
}

size_t DirtyIndex::CountAged() const {
  size_t count = 0;
  for (const OfStore& store : stores_) count += store.sound.size() + store.failed.size();
  return count;
}

size_t DirtyIndex::CountJournalled() const {
  size_t count = 0;
  for (const Segment& segment : segments_) count += segment.live;
  return count;
}

bool DirtyIndex::Lists(Handle entry, StoreId store, const Dirty& dirty) const {
  const OfStore& own = stores_[store];
  const Ages& ages = dirty.state == Dirty::State::kFailed ? own.failed : own.sound;
  if (ages.contains({dirty.since, entry}) == (dirty.state == Dirty::State::kRejected)) return false;
  return dirty.segment == 0 ||
         std::ranges::count(segments_.at(dirty.segment - first_segment_).entries, entry) > 0;
}

}  // namespace weir
