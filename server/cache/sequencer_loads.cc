// The part of the Sequencer that finds a key's value: in a tier, or by a load.

#include "base/status.h"
#include "server/cache/sequencer.h"

namespace weir {

bool Sequencer::Hit(Call& call, size_t index, const Key& key) {
  const StoreState& store = context_.stores[key.store];
  if (call.operations()[index].kind != Operation::Kind::kGet || call.started() > call.deadline() ||
      Find(key) != nullptr || !context_.CheckOpen(store).ok() || AwaitsStore(key)) {
    return false;
  }
  Item item = residents_.Read(key, call.started());
  if (!item) return false;
  residents_.Request(key);
  context_.prefetch.Observe(key, item, /*write=*/false);
  ++counters_[key.store].hits;
  counters_[key.store].read.Add(item);
  call.SetResult(index, {.item = std::move(item)});
  return true;
}

// Null if the key has to be loaded.
absl::StatusOr<Item> Sequencer::Read(Task& task, const Activity* activity, const Load* load) {
  const bool first_try = !std::exchange(task.requested, true);
  if (first_try) residents_.Request(task.key);
  Item item = SeesPending(task, activity) ? activity->newest : Item();
  // A load's result is its entry, if it got one; reading that would count the access twice.
  if (!item && load == nullptr) {
    item = residents_.Read(task.key, task.tried);
    if (!item && MayUseBlock(task.key, activity)) item = ReadBlock(task);
    // A read that shares a load would gain nothing by a copy.
    if (!item && first_try && (activity == nullptr || activity->load == 0))
      flash_.Request(task.key);
    // Only its read will show whether that copy makes a hit.
    if (!item && flash_.Has(task.key)) return item;
  }
  Count(task, static_cast<bool>(item), !item && load != nullptr && load->from_flash);
  return item || load == nullptr ? item : load->item;
}

void Sequencer::Count(Task& task, bool in_memory, bool in_flash) {
  if (std::exchange(task.counted, true)) return;
  Counters& counters = counters_[task.key.store];
  ++(in_memory || in_flash ? counters.hits : counters.misses);
  if (in_flash) ++counters.flash_hits;
}

// While a direct write is under way, a single load may show its value before the block has it.
bool Sequencer::MayUseBlock(const Key& key, const Activity* activity) {
  return key.in_block && (activity == nullptr || !activity->storing);
}

Item Sequencer::ReadBlock(Task& task) {
  BlockLayer::Lookup found = blocks_.Read(task.key, task.tried);
  task.beyond_block = found.block_cached && !found.item;
  if (!found.item) return {};
  if (!task.counted) ++counters_[task.key.store].block_hits;
  residents_.KeepRead(task.key, found.item, found.as_of);
  return std::move(found.item);
}

void Sequencer::WaitForLoad(Task task) {
  Activity& activity = FindOrAdd(task.key);
  if (activity.load == 0) {
    const uint64_t token = ++last_token_;
    absl::Status status = BeginLoad(task, activity, token);
    if (!status.ok()) return Fail(std::move(task), std::move(status));
    activity.load = token;
  }
  task.load = activity.load;
  activity.awaits_load = true;
  activity.waiting.push_back(std::move(task));
}

absl::Status Sequencer::BeginLoad(const Task& task, const Activity& activity, uint64_t token) {
  const bool begun = flash_.Read(task.key, token) || (MayUseBlock(task.key, &activity) &&
                                                      blocks_.Await(task.key, token, task.tried));
  return begun ? absl::OkStatus() : LoadAlone(task.key, token, task.tried);
}

absl::Status Sequencer::LoadAlone(const Key& key, uint64_t token, Time requested) {
  StoreState& store = context_.stores[key.store];
  if (store.loads.Push({.key = std::string(key.bytes), .token = token, .requested = requested})) {
    return absl::OkStatus();
  }
  return Unavailable("store \"{}\" has {} loads waiting, the limit", store.options.name,
                     store.loads.kCapacity);
}

void Sequencer::Loaded(const Key& key, uint64_t token, const absl::StatusOr<Item>& item,
                       std::optional<Time> as_of) {
  if (item.ok()) counters_[key.store].loaded.Add(*item);
  Deliver(key, token, item, as_of);
}

void Sequencer::LoadedBlock(const BlockLoad& load, absl::StatusOr<BlockCopy> copy,
                            std::optional<Time> as_of) {
  if (!blocks_.Land(load, copy.ok() ? &*copy : nullptr)) as_of.reset();
  std::vector<absl::StatusOr<Item>> items;
  for (const BlockLoad::Waiter& waiter : load.waiters) {
    items.push_back(copy.ok() ? absl::StatusOr<Item>(copy->Read(waiter.key)) : copy.status());
  }
  if (copy.ok()) blocks_.Keep(load, *std::move(copy), as_of);
  for (size_t i = 0; i < items.size(); ++i) {
    const uint64_t token = load.waiters[i].token;
    const Key key = context_.placement.KeyOf(load.key.store, load.waiters[i].key);
    if (items[i].ok() && !*items[i]) {  // The block was cut short.
      const absl::Status queued = LoadAlone(key, token, context_.Now());
      if (queued.ok()) continue;
      items[i] = queued;
    }
    Deliver(key, token, items[i], as_of);
  }
}

// Without the copy, the tasks that are tried again go on to the store.
void Sequencer::LoadedFromFlash(const Key& key, uint64_t token, const FlashCopies::Found& found) {
  if (found.item) return Deliver(key, token, found.item, found.as_of, /*from_flash=*/true);
  flash_.Drop(key);
  Activity* const activity = closed_ ? nullptr : Find(key);
  if (activity == nullptr) return;
  if (activity->load == token) activity->load = 0;
  Resume(*activity);
}

void Sequencer::Deliver(const Key& key, uint64_t token, const absl::StatusOr<Item>& item,
                        std::optional<Time> as_of, bool from_flash) {
  Activity* const activity = closed_ ? nullptr : Find(key);
  if (activity == nullptr) return;
  const Load load{
      .token = token, .current = activity->load == token, .item = item, .from_flash = from_flash};
  if (load.current) {
    activity->load = 0;
    // The store may have shown a newer value than a copy that was passed over.
    if (!from_flash) flash_.Drop(key);
    if (item.ok() && as_of) residents_.KeepRead(key, *item, *as_of);
  }
  Resume(*activity, &load);
}

void Sequencer::CancelLoad(const Key& key) {
  if (Activity* activity = Find(key)) activity->load = 0;
}

void Sequencer::CancelLoads(StoreId store) {
  for (const auto& [key, activity] : activities_) {
    if (key.store == store) activity->load = 0;
  }
}

}  // namespace weir
