#include "analysis/simulator/simulated_cache.h"

namespace weir {

SimulatedCache::SimulatedCache(const CacheModel& model, EvictionPolicy& policy, uint32_t keys)
    : model_(model), policy_(policy), handles_(keys, kNoHandle) {}

void SimulatedCache::Apply(const TraceEvent& event, bool keep) {
  AdvanceTo(event.time);
  keep = keep && model_.SpaceFor(event) <= model_.capacity;
  if (const Handle handle = handles_[event.key]; handle != kNoHandle) {
    Hit(handle, event, keep);
  } else {
    Miss(event, keep);
  }
}

void SimulatedCache::Apply(std::span<const TraceEvent> events) {
  // This is far enough ahead to hide a cache miss on a key's handle, and then one on its entry.
  constexpr size_t kLookAhead = 8;
  for (size_t i = 0; i < events.size(); ++i) {
    if (i + 2 * kLookAhead < events.size()) {
      __builtin_prefetch(&handles_[events[i + 2 * kLookAhead].key]);
      const Handle handle = handles_[events[i + kLookAhead].key];
      __builtin_prefetch(entries_.data() + (handle == kNoHandle ? 0 : handle));
    }
    Apply(events[i]);
  }
}

void SimulatedCache::Discard(uint32_t key) {
  if (!Holds(key)) return;
  const Handle handle = handles_[key];
  if (entries_[handle].dirty) MarkClean(handle);
  policy_.Remove(handle);
  Drop(handle);
}

StoreBill SimulatedCache::Finish() {
  while (dirty_.size > 0) WriteBack(dirty_.oldest);
  return {.loads = loads_, .writebacks = writebacks_, .cost = static_cast<double>(cost_)};
}

void SimulatedCache::Hit(Handle handle, const TraceEvent& event, bool keep) {
  Update(handle, event);
  if (!keep) {
    policy_.Remove(handle);
    Drop(handle);
  } else if (event.write) {
    policy_.Write(handle, FactsOf(handle));
  } else {
    policy_.Read(handle, FactsOf(handle));
  }
  EvictUntilFree(0);
}

void SimulatedCache::Miss(const TraceEvent& event, bool keep) {
  if (model_.MissLoads(event)) {
    ++loads_;
    cost_ += model_.read.Of(event.size);
  }
  if (keep) EvictUntilFree(model_.SpaceFor(event) + (event.write ? model_.dirty_overhead : 0));
  const Handle handle = NewHandle();
  handles_[event.key] = handle;
  entries_[handle] = {.key = event.key};
  Update(handle, event);
  if (keep) {
    policy_.Insert(handle, FactsOf(handle), event.write);
  } else {
    Drop(handle);
  }
}

void SimulatedCache::Update(Handle handle, const TraceEvent& event) {
  CachedItem& entry = entries_[handle];
  used_ -= entry.space;
  entry.space = model_.SpaceFor(event);
  used_ += entry.space;
  entry.load_cost = model_.read.Of(event.size);
  if (event.write || !entry.dirty) entry.writeback_cost = model_.write.Of(event.size);
  if (event.write && !entry.dirty) {
    entry.dirty = true;
    used_ += model_.dirty_overhead;
    entry.dirty_since = event.time;
    links_.Append(dirty_, handle);
  }
}

EntryFacts SimulatedCache::FactsOf(Handle handle) const {
  const CachedItem& entry = entries_[handle];
  return {.key_hash = entry.key,
          .size = entry.space,
          .read_cost = entry.load_cost,
          .write_cost = entry.writeback_cost};
}

Handle SimulatedCache::NewHandle() {
  if (free_handles_.empty()) {
    entries_.emplace_back();
    return static_cast<Handle>(entries_.size() - 1);
  }
  const Handle handle = free_handles_.back();
  free_handles_.pop_back();
  return handle;
}

void SimulatedCache::EvictUntilFree(uint64_t space) {
  while (used_ + space > model_.capacity) {
    const std::optional<Handle> victim = policy_.Evict();
    if (!victim) return;
    Drop(*victim);
  }
}

void SimulatedCache::Drop(Handle handle) {
  const CachedItem& entry = entries_[handle];
  if (entry.dirty) WriteBack(handle);
  used_ -= entry.space;
  handles_[entry.key] = kNoHandle;
  free_handles_.push_back(handle);
}

void SimulatedCache::CleanOverdue(Duration now) {
  while (dirty_.size > 0 && now - entries_[dirty_.oldest].dirty_since >= model_.max_dirty_age) {
    const Handle handle = dirty_.oldest;
    WriteBack(handle);
    policy_.Cleaned(handle, FactsOf(handle));
  }
}

void SimulatedCache::WriteBack(Handle handle) {
  MarkClean(handle);
  ++writebacks_;
  cost_ += entries_[handle].writeback_cost;
}

void SimulatedCache::MarkClean(Handle handle) {
  entries_[handle].dirty = false;
  used_ -= model_.dirty_overhead;
  links_.Unlink(dirty_, handle);
}

}  // namespace weir
