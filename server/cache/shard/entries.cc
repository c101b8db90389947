#include "server/cache/shard/entries.h"

#include "absl/container/inlined_vector.h"
#include "base/status.h"
#include "base/text.h"
#include "policies/registry.h"

namespace weir {
namespace {

using Place = Entry::Place;

// The memory for the reason of a rejection, at its longest.
constexpr int64_t kRejectionBytes = 320;

}  // namespace

Residents::Recount::Recount(Residents& residents, Handle handle)
    : residents_(residents),
      handle_(handle),
      store_(residents.table_[handle].store),
      change_(-residents.UsageOf(residents.table_[handle])) {}

Residents::Recount::~Recount() {
  residents_.Charge(store_, change_ += residents_.UsageOf(residents_.table_[handle_]));
}

Residents::Residents(Context& context, FlashCopies& flash, uint64_t seed)
    : context_(context),
      flash_(flash),
      admission_(context.memory_admission, TierOrder::kLeastRecentlyUsed,
                 context.options.memory.shards, context.stores.size(), seed),
      policy_(MakeEvictionPolicy(context.options.memory.policy, seed)),
      spare_slots_(context.options.memory.min_transit / context.options.memory.shards /
                   DirtySet::kBytesEach),
      table_(context.placement),
      queues_(context.stores.size()),
      usage_(context.stores.size()),
      evictions_(context.stores.size()) {}

const Entry* Residents::Find(const Key& key) const {
  const std::optional<Handle> handle = table_.Find(key);
  return handle ? &table_[*handle] : nullptr;
}

void Residents::Expect(std::span<const Key> keys, bool writes) const {
  absl::InlinedVector<DirtySet::Ref, EntryTable::kMaxExpected> dirty;
  table_.Expect(keys, [&](Handle handle) {
    policy_->Expect(handle);
    if (!writes || !table_[handle].is_dirty) return;
    __builtin_prefetch(&*dirty.emplace_back(table_[handle].dirty));
  });
  for (const DirtySet::Ref record : dirty) DirtySet::ExpectMove(record);
}

void Residents::Request(const Key& key) {
  const int64_t before = admission_.memory();
  admission_.Request(key.hash);
  if (admission_.memory() != before) ChargeOverhead();
}

void Residents::RefitAdmission() {
  admission_.Refit();
  ChargeOverhead();
}

Item Residents::Read(const Key& key, Time now) {
  const std::optional<Handle> handle = table_.Find(key);
  if (!handle) return {};
  const Entry& entry = table_[*handle];
  const Duration refresh_after = context_.stores[key.store].tuning.refresh_after();
  if (!entry.is_dirty && now >= After(entry.clean_since, refresh_after)) {
    DropClean(key);
    return {};
  }
  if (entry.place == Place::kInPolicy) {
    policy_->Read(*handle, FactsOf(entry, key.hash));
  } else if (!entry.rejected()) {
    Rejoin(*handle, key.hash);
  }
  return entry.item;
}

void Residents::KeepWritten(const Key& key, const Item& item, Time as_of) {
  DropClean(key);
  HasRoomToKeep(item) ? AddClean(key, item, as_of) : flash_.Offer(key.store, item, as_of);
}

void Residents::KeepRead(const Key& key, const Item& item, Time as_of) {
  RemoveIfClean(key);
  const bool kept = HasRoomToKeep(item) && Admit(key, item);
  kept ? AddClean(key, item, as_of) : flash_.Offer(key.store, item, as_of);
}

bool Residents::HasRoomToKeep(const Item& item) const {
  return context_.budget.HasRoom() &&
         context_.budget.CanKeep(static_cast<int64_t>(item.AllocatedBytes()));
}

bool Residents::Admit(const Key& key, const Item& item) {
  const auto size_of = [this](const Item& of) { return of.AllocatedBytes() + BytesPerSlot(); };
  std::optional<Handle> victim;
  if (admission_.selective() &&
      context_.budget.Overfull(static_cast<int64_t>(item.AllocatedBytes()) + RoomForSlot())) {
    victim = policy_->NextVictim();
  }
  AdmissionItem displaced;
  if (victim) displaced = {table_.KeyOf(*victim).hash, size_of(table_[*victim].item)};
  const bool admitted = admission_.Admit({key.hash, size_of(item)}, {&displaced, victim ? 1U : 0U});
  admitted ? admission_.Admitted(key.store, item.key().size() + item.value().size())
           : admission_.Bypassed(key.store);
  ChargeOverhead();
  return admitted;
}

void Residents::AddClean(const Key& key, const Item& item, Time as_of) {
  MakeRoom(static_cast<int64_t>(item.AllocatedBytes()), /*needs_slot=*/true);
  const Handle handle = Add(key, item, Place::kInPolicy);
  table_[handle].MakeClean(as_of);
  policy_->Insert(handle, FactsOf(table_[handle], key.hash), /*dirty=*/false);
  ChargeOverhead();
}

void Residents::DropClean(const Key& key) {
  flash_.Drop(key);
  RemoveIfClean(key);
}

void Residents::RemoveIfClean(const Key& key) {
  const std::optional<Handle> handle = table_.Find(key);
  if (handle && !table_[*handle].is_dirty) Remove(*handle);
}

bool Residents::DropClean(StoreId store, Handle first, Handle count) {
  for (Handle handle = first; handle < table_.slots() && handle - first < count; ++handle) {
    const Entry& entry = table_[handle];
    if (entry.item && entry.store == store && !entry.is_dirty) Remove(handle);
  }
  return first < table_.slots();
}

Handle Residents::AddHeld(const Key& key, Item item) {
  const int64_t bytes = DirtyBytesOf(item);
  if (context_.budget.CanKeep(bytes)) MakeRoom(bytes, /*needs_slot=*/true);
  return Add(key, std::move(item), Place::kHeld);
}

void Residents::Written(Handle handle, uint64_t hash) {
  const Entry& entry = table_[handle];
  if (!context_.budget.CanKeep(DirtyBytesOf(entry.item))) {
    Hold(handle);
    Leave(handle);
  } else if (entry.place == Place::kInPolicy) {
    policy_->Write(handle, FactsOf(entry, hash));
    MakeRoom(0, /*needs_slot=*/false);
  } else {
    Rejoin(handle, hash);
  }
  ChargeOverhead();
}

void Residents::Cleaned(Handle handle, uint64_t hash) {
  const Entry& entry = table_[handle];
  if (entry.place != Place::kInPolicy) return Remove(handle);
  policy_->Cleaned(handle, FactsOf(entry, hash));
}

void Residents::Hold(Handle handle) {
  const Recount recount(*this, handle);
  if (table_[handle].place == Place::kInPolicy) policy_->Remove(handle);
  table_[handle].place = Place::kHeld;
}

void Residents::Enqueue(Handle handle, WritebackReason reason) {
  Dirty& dirty = *table_[handle].dirty;
  if (dirty.state != Dirty::State::kIdle) return;
  dirty.state = Dirty::State::kQueued;
  dirty.reason = reason;
  if (!dirty.in_queue) queues_[dirty.store].push_back(handle);
  dirty.in_queue = true;
  context_.stores[dirty.store].wake_writer.Raise();
}

Handle Residents::Add(const Key& key, Item item, Place place) {
  const Handle handle = table_.Add(key, std::move(item));
  table_[handle].place = place;
  Charge(key.store, UsageOf(table_[handle]));
  return handle;
}

void Residents::Remove(Handle handle) {
  const Recount recount(*this, handle);
  if (table_[handle].place == Place::kInPolicy) policy_->Remove(handle);
  table_.Remove(handle);
}

void Residents::Rejoin(Handle handle, uint64_t hash) {
  Entry& entry = table_[handle];
  const int64_t bytes = DirtyBytesOf(entry.item);
  if (!context_.budget.CanKeep(bytes)) return;
  MakeRoom(entry.place == Place::kLeaving ? bytes : 0, /*needs_slot=*/false);
  const Recount recount(*this, handle);
  entry.place = Place::kInPolicy;
  policy_->Insert(handle, FactsOf(entry, hash), /*dirty=*/true);
}

void Residents::Leave(Handle handle) {
  Entry& entry = table_[handle];
  const Recount recount(*this, handle);
  const bool slow =
      context_.stores[entry.store].failing() || entry.dirty->state == Dirty::State::kFailed;
  entry.place = slow ? Place::kHeld : Place::kLeaving;
  Enqueue(handle, WritebackReason::kEviction);
}

// Slots are never freed, so new ones must leave flash the memory that it will need as it fills.
int64_t Residents::RoomForSlot() const {
  if (table_.free_slots() > SpareSlots()) return 0;
  if (!context_.flash || table_.size() == 0) return BytesPerSlot();
  int64_t memory = 0;
  for (const Usage& usage : usage_) memory += usage.memory;
  return BytesPerSlot() + flash_.ExpectedGrowth(memory / static_cast<int64_t>(table_.size()));
}

// Keys are spread evenly, so one policy over all of them would leave each shard about as many
// entries, whatever their sizes. A shard with fewer leaves the evicting to the others.
void Residents::MakeRoom(int64_t incoming, bool needs_slot) {
  const MemoryBudget& budget = context_.budget;
  const auto shards = static_cast<int64_t>(context_.options.memory.shards);
  while (budget.Overfull(incoming + (needs_slot ? RoomForSlot() : 0))) {
    if (evictable_items() == 0 || 10 * shards * evictable_items() < 9 * budget.evictable_items()) {
      return context_.wake_shards.Raise();
    }
    EvictOne();
  }
}

void Residents::Evict(size_t count, int64_t incoming) {
  for (; count > 0 && evictable_items() > 0 && context_.budget.Overfull(incoming); --count)
    EvictOne();
}

void Residents::EvictOne() {
  const Handle victim = policy_->Evict().value();
  ++evictions_[table_[victim].store];
  if (table_[victim].is_dirty) {
    Leave(victim);
  } else {
    flash_.Offer(table_[victim].store, table_[victim].item, table_[victim].clean_since);
    const Recount recount(*this, victim);
    table_.Remove(victim);
  }
  ChargeOverhead();  // The policy's history may have grown.
}

Usage Residents::UsageOf(const Entry& entry) const {
  if (!entry.item) return {};
  Usage usage{.memory = static_cast<int64_t>(entry.item.AllocatedBytes()), .items = 1};
  usage.evictable_items = entry.place == Place::kInPolicy ? 1 : 0;
  if (!entry.is_dirty) return usage;

  usage.memory += DirtySet::kBytesEach + (entry.rejected() ? kRejectionBytes : 0);
  (entry.rejected() ? usage.rejected : usage.dirty) = usage.memory;
  (entry.rejected() ? usage.rejected_items : usage.dirty_items) = 1;
  if (entry.place == Place::kLeaving) usage.transit = usage.memory;
  if (entry.dirty->segment != 0) {
    usage.journal = static_cast<int64_t>(
        journal::WriteBytes(context_.stores[entry.store].options.name.size(),
                            entry.item.key().size(), entry.item.value().size()));
  }
  return usage;
}

void Residents::Charge(StoreId store, const Usage& change) {
  usage_[store] += change;
  evictable_items_.store(evictable_items() + change.evictable_items, std::memory_order_relaxed);
  context_.budget.Charge(store, change);
  if (change.items != 0) ChargeOverhead();
}

// Slots are reused but never freed, so they stay charged when their entries have gone. The spare
// ones don't: a burst of victims in transit leaves that many, which would starve a tiny cache.
void Residents::ChargeOverhead() {
  const size_t slots = table_.slots() - std::min(table_.free_slots(), SpareSlots());
  const auto overhead =
      static_cast<int64_t>(slots * BytesPerSlot() + policy_->HistoryBytes()) + admission_.memory();
  if (overhead != overhead_) {
    context_.budget.ChargeOverhead(overhead - std::exchange(overhead_, overhead));
  }
}

// Those of a larger `memory.size` than the present one would starve it too.
size_t Residents::SpareSlots() const {
  return spare_slots_ + static_cast<size_t>(context_.budget.shrinkage() * table_.slots());
}

int64_t Residents::BytesPerSlot() const {
  return EntryTable::kBytesPerSlot + static_cast<int64_t>(policy_->BytesPerHandle());
}

EntryFacts Residents::FactsOf(const Entry& entry, uint64_t hash) const {
  const Prices prices = context_.stores[entry.store].tuning.prices();
  const size_t bytes = entry.item.value().size();
  return {.key_hash = hash,
          .size = entry.item.AllocatedBytes() + EntryTable::kBytesPerSlot,
          .read_cost = prices.OfReads(1, bytes),
          .write_cost = prices.OfWrites(1, bytes)};
}

absl::Status Residents::Audit() const {
  std::vector<Usage> usage(usage_.size());
  Usage total;
  for (Handle handle = 0; handle < table_.slots(); ++handle) {
    const Entry& entry = table_[handle];
    if (!entry.item) continue;
    const bool goes = entry.is_dirty && entry.dirty->state != Dirty::State::kIdle;
    if (table_.Find(table_.KeyOf(handle)) != handle || (entry.place != Place::kInPolicy && !goes) ||
        (entry.rejected() && entry.place != Place::kHeld)) {
      return Internal("the entry for {} is misplaced", Quote(entry.item.key()));
    }
    usage[entry.store] += UsageOf(entry);
    total += UsageOf(entry);
  }
  if (usage != usage_ || total.items != static_cast<int64_t>(table_.size()) ||
      total.evictable_items != evictable_items()) {
    return Internal("a shard's counts differ from its entries");
  }
  return policy_->Audit(total.evictable_items);
}

}  // namespace weir
