#include "analysis/simulator/expiring_cache.h"

#include <algorithm>

namespace weir {
namespace {

// A missing key has no value, but an event has a size of at least 1.
constexpr uint64_t kSizeOfNothing = 1;

Duration DeadlineAfter(const TtlChange& ttl, Duration now, Duration old) {
  const Duration span = std::chrono::milliseconds(ttl.milliseconds);
  const Duration asked = ttl.milliseconds == 0 || now > kNever - span ? kNever : now + span;
  switch (ttl.rule) {
    case TtlChange::Rule::kReplace:
    case TtlChange::Rule::kExpire:
      return asked;
    case TtlChange::Rule::kKeep:
    case TtlChange::Rule::kExpireIfNone:
      return old == kNever ? asked : old;
    case TtlChange::Rule::kExpireIfSet:
      return old == kNever ? old : asked;
    case TtlChange::Rule::kExpireIfLater:
      return std::max(old, asked);
    case TtlChange::Rule::kExpireIfSooner:
      return std::min(old, asked);
    case TtlChange::Rule::kDelete:
      break;
  }
  return kNever;
}

}  // namespace

ExpiringCache::ExpiringCache(const CacheModel& model, EvictionPolicy& policy, uint32_t keys)
    : model_(model), cache_(model, policy, keys), keys_(keys) {}

void ExpiringCache::Apply(std::span<const TraceEvent> events, std::span<const TtlChange> ttls) {
  for (size_t i = 0; i < events.size(); ++i) {
    ExpireUntil(events[i].time);
    if (events[i].write) {
      Write(events[i], ttls.empty() ? TtlChange() : ttls[i]);
    } else {
      Read(events[i]);
    }
  }
}

StoreBill ExpiringCache::Finish() {
  StoreBill bill = cache_.Finish();
  const uint64_t deletions = counts_.keys - counts_.writes_saved;
  bill.writebacks += deletions;
  bill.cost += static_cast<double>(deletions) * model_.write.Of(kSizeOfNothing);
  bill.expiry = counts_;
  return bill;
}

void ExpiringCache::Read(TraceEvent event) {
  if (keys_[event.key].presence == Presence::kExpired) event.size = kSizeOfNothing;
  cache_.Apply(event);
}

void ExpiringCache::Write(const TraceEvent& event, const TtlChange& ttl) {
  KeyState& key = keys_[event.key];
  if (ttl.needs_key()) {
    if (key.presence == Presence::kDeleted || key.presence == Presence::kExpired) return;
    key.presence = Presence::kPresent;  // If it is unwritten, it is older than the trace.
  }
  if (!cache_.IsDirty(event.key)) {
    const bool known = cache_.Holds(event.key) || model_.MissLoads(event);
    key.store_lacks_it = known && key.presence != Presence::kPresent;
  }
  cache_.Apply(event);
  key.presence = ttl.rule == TtlChange::Rule::kDelete ? Presence::kDeleted : Presence::kPresent;
  SetDeadline(event.key, DeadlineAfter(ttl, event.time, key.deadline));
}

void ExpiringCache::SetDeadline(uint32_t key, Duration deadline) {
  const Duration old = std::exchange(keys_[key].deadline, deadline);
  if (old == deadline) return;
  if (old != kNever) deadlines_.erase({old, key});
  if (deadline != kNever) deadlines_.insert({deadline, key});
}

void ExpiringCache::ExpireUntil(Duration now) {
  while (!deadlines_.empty() && deadlines_.begin()->first <= now) {
    const auto [deadline, key] = *deadlines_.begin();
    cache_.AdvanceTo(deadline);
    ++counts_.keys;
    if (cache_.IsDirty(key) && keys_[key].store_lacks_it) ++counts_.writes_saved;
    cache_.Discard(key);
    keys_[key].presence = Presence::kExpired;
    SetDeadline(key, kNever);
  }
  cache_.AdvanceTo(now);
}

}  // namespace weir
