#include "server/cache/memory/dirty_index.h"

#include <algorithm>

namespace weir {

DirtySet::Ref DirtySet::Add(Handle entry, StoreId store, Time since) {
  by_age_[store].emplace(since, entry);
  return unjournalled_.insert(unjournalled_.end(),
                              {.since = since, .entry = entry, .store = store});
}

void DirtySet::Remove(Ref dirty) {
  by_age_[dirty->store].erase({dirty->since, dirty->entry});
  ListOf(dirty).erase(dirty);
}

void DirtySet::SetSegment(Ref dirty, uint64_t segment) {
  if (dirty->segment == segment) return;
  std::list<Dirty>& from = ListOf(dirty);
  dirty->segment = segment;
  ListOf(dirty).splice(ListOf(dirty).end(), from, dirty);
}

void DirtySet::SetSince(Ref dirty, Time since) {
  by_age_[dirty->store].erase({dirty->since, dirty->entry});
  dirty->since = since;
  by_age_[dirty->store].emplace(since, dirty->entry);
}

void DirtySet::Reject(Ref dirty) {
  by_age_[dirty->store].erase({dirty->since, dirty->entry});
  dirty->state = Dirty::State::kRejected;
}

void DirtySet::Revive(Ref dirty, Time since) {
  dirty->state = Dirty::State::kIdle;
  SetSince(dirty, since);
}

bool DirtySet::IsConsistent(size_t count) const {
  size_t aged = 0;
  for (const std::list<Dirty>* list : {&journalled_, &unjournalled_}) {
    for (const Dirty& dirty : *list) {
      const bool has_age = by_age_[dirty.store].contains({dirty.since, dirty.entry});
      if (has_age == (dirty.state == Dirty::State::kRejected)) return false;
      if ((dirty.segment == 0) != (list == &unjournalled_)) return false;
      aged += has_age ? 1 : 0;
    }
  }
  for (const auto& ages : by_age_) aged -= ages.size();
  return aged == 0 && journalled_.size() + unjournalled_.size() == count &&
         std::is_sorted(journalled_.begin(), journalled_.end(),
                        [](const Dirty& a, const Dirty& b) { return a.segment < b.segment; });
}

}  // namespace weir
