#include "server/cache/memory/entry_table.h"

#include <array>

#include "policies/linear_hashing.h"

namespace weir {
namespace {

// Bits that choose neither the shard nor the bucket.
uint16_t TagOf(uint64_t hash) { return static_cast<uint16_t>(hash >> 32); }

uint32_t ReverseBits(uint32_t bits) {
  bits = (bits & 0x55555555) << 1 | (bits >> 1 & 0x55555555);
  bits = (bits & 0x33333333) << 2 | (bits >> 2 & 0x33333333);
  return __builtin_bswap32((bits & 0x0f0f0f0f) << 4 | (bits >> 4 & 0x0f0f0f0f));
}

}  // namespace

EntryTable::EntryTable(const Placement& placement) : placement_(placement) { buckets_.Reach(0); }

uint64_t EntryTable::HashOf(const Entry& entry) const {
  return placement_.HashOf(entry.store, entry.item.key());
}

size_t EntryTable::BucketOf(uint64_t hash) const {
  return BucketFor(static_cast<uint32_t>(hash), buckets_.size());
}

std::optional<Handle> EntryTable::Find(const Key& key) const {
  for (Handle handle = buckets_[BucketOf(key.hash)].first; handle != kNoHandle;) {
    const Entry& entry = slots_[handle];
    if (entry.tag == TagOf(key.hash) && entry.store == key.store && entry.item.key() == key.bytes) {
      return handle;
    }
    handle = entry.next;
  }
  return std::nullopt;
}

// Each round follows every chain by one link, and asks for what the next round will read.
void EntryTable::Prefetch(std::span<const Key> keys, absl::FunctionRef<void(Handle)> likely) const {
  struct Walk {
    const Handle* link;
    uint16_t tag;
  };
  std::array<Walk, kMaxPrefetched> walks;
  size_t count = 0;
  for (const Key& key : keys) {
    walks[count] = {&buckets_[BucketOf(key.hash)].first, TagOf(key.hash)};
    __builtin_prefetch(walks[count++].link);
  }
  while (count > 0) {
    size_t left = 0;
    for (const Walk& walk : std::span(walks).first(count)) {
      if (*walk.link == kNoHandle) continue;
      slots_.Prefetch(*walk.link);
      walks[left++] = walk;
    }
    count = 0;
    for (const Walk& walk : std::span(walks).first(left)) {
      const Entry& entry = slots_[*walk.link];
      if (entry.tag == walk.tag) {
        entry.item.Prefetch();
        likely(*walk.link);
      } else {
        walks[count++] = {&entry.next, walk.tag};
      }
    }
  }
}

// A bucket's keys share the low bits of their hashes. Reversed, those hashes make one range,
// however many buckets there are.
uint64_t EntryTable::PositionOf(const Entry& entry) const {
  return ReverseBits(static_cast<uint32_t>(HashOf(entry)));
}

uint64_t EntryTable::Visit(uint64_t position, absl::FunctionRef<void(const Entry&)> visit) const {
  const size_t bucket = BucketOf(ReverseBits(static_cast<uint32_t>(position)));
  for (Handle each = buckets_[bucket].first; each != kNoHandle; each = slots_[each].next) {
    visit(slots_[each]);
  }
  const size_t span = std::bit_ceil(buckets_.size());
  const bool is_split = bucket >= span / 2 || bucket + span / 2 < buckets_.size();
  return (position | (kEndPosition / (is_split ? span : span / 2) - 1)) + 1;
}

Handle EntryTable::Add(const Key& key, Item item) {
  const Handle handle = TakeSlot();
  Entry& entry = slots_[handle];
  entry.item = std::move(item);
  entry.tag = TagOf(key.hash);
  entry.store = key.store;
  Link(handle, key.hash);
  return handle;
}

void EntryTable::Remove(Handle handle) {
  Entry& entry = slots_[handle];
  Handle* link = &buckets_[BucketOf(HashOf(entry))].first;
  while (*link != handle) link = &slots_[*link].next;
  *link = entry.next;
  WEIR_CHECK(!entry.is_dirty);
  entry.item = {};
  entry.next = std::exchange(first_free_, handle);
  if (free_slots_++ > 0) slots_[entry.next].previous_free = handle;
}

Handle EntryTable::Move(Handle from) {
  WEIR_CHECK(free_slots_ > 0);
  Entry& old = slots_[from];
  const Handle to = Add(KeyOf(from), old.item);
  Entry& entry = slots_[to];
  entry.place = old.place;
  if (old.is_dirty) {
    entry.dirty = old.dirty;
  } else {
    entry.MakeClean(old.clean, old.is_timed);
  }
  entry.is_dirty = old.is_dirty;
  old.is_dirty = false;
  Remove(from);
  return to;
}

void EntryTable::DropLastSlot() {
  const Handle last = slots() - 1;
  const Entry& entry = slots_[last];
  WEIR_CHECK(!entry.item);
  if (last == first_free_) {
    first_free_ = entry.next;
  } else {
    slots_[entry.previous_free].next = entry.next;
    if (entry.next != kNoHandle) slots_[entry.next].previous_free = entry.previous_free;
  }
  --free_slots_;
  slots_.Truncate(last);
}

bool EntryTable::DropSpareBucket() {
  const size_t last = buckets_.size() - 1;
  if (last == 0 || last < slots_.size()) return false;
  Handle* end = &buckets_[BucketToSplit(buckets_.size())].first;
  while (*end != kNoHandle) end = &slots_[*end].next;
  *end = buckets_[last].first;
  buckets_.Truncate(last);
  return true;
}

void EntryTable::Link(Handle handle, uint64_t hash) {
  slots_[handle].next = std::exchange(buckets_[BucketOf(hash)].first, handle);
}

Handle EntryTable::TakeSlot() {
  if (free_slots_ > 0) {
    --free_slots_;
    return std::exchange(first_free_, slots_[first_free_].next);
  }
  const Handle handle = slots();
  slots_.Reach(handle);
  if (slots_.size() > buckets_.size()) AddBucket();
  return handle;
}

void EntryTable::AddBucket() {
  buckets_.Reach(buckets_.size());
  Handle handle = std::exchange(buckets_[BucketToSplit(buckets_.size())].first, kNoHandle);
  while (handle != kNoHandle) {
    const Handle next = slots_[handle].next;
    Link(handle, HashOf(slots_[handle]));
    handle = next;
  }
}

}  // namespace weir
