#include "server/cache/tiers/flash_copies.h"

#include <algorithm>

#include "absl/container/inlined_vector.h"

namespace weir {
namespace {

static_assert(kMaxStores <= flash::kMaxStores);

// How many of the oldest slots stand for the segment that a candidate would help to overwrite.
constexpr size_t kDisplacedSample = 8;

}  // namespace

FlashCopies::FlashCopies(FlashTier* tier, const Placement& placement, const StoreStates& stores,
                         MemoryBudget& budget, const Clock& clock, uint64_t seed, OnRead on_read)
    : placement_(placement),
      stores_(stores),
      budget_(budget),
      clock_(clock),
      tier_(tier),
      on_read_(std::move(on_read)),
      suspended_(stores.size()) {
  if (tier_ == nullptr) return;
  admission_.emplace(tier_->admission(), TierOrder::kOldest, tier_->shards(), stores.size(), seed);
}

flash::Tag FlashCopies::TagOf(StoreId store, uint64_t hash) const {
  return flash::TagOf(store, hash & tier_->hash_mask());
}

void FlashCopies::Request(const Key& key) {
  if (tier_ == nullptr) return;
  if (tier_->ring().up()) admission_->Request(TagOf(key.store, key.hash));
  Trim();
}

std::optional<flash::Location> FlashCopies::Find(const Key& key) const {
  if (index_.items() == 0) return std::nullopt;
  const std::optional<flash::Location> location = index_.Find(TagOf(key.store, key.hash));
  return location && location->position >= tier_->ring().tail() ? location : std::nullopt;
}

bool FlashCopies::Read(const Key& key, uint64_t token) {
  const std::optional<flash::Location> location = Find(key);
  if (!location || !tier_->ring().takes_reads()) return false;
  tier_->ring().Read(*location, [this, store = key.store, bytes = std::string(key.bytes),
                                 token](const std::optional<std::string>& payload) {
    const Key wanted = placement_.KeyOf(store, bytes);
    on_read_(wanted, token, Check(wanted, payload));
  });
  return true;
}

// Runs without the lock.
FlashCopies::Found FlashCopies::Check(const Key& key,
                                      const std::optional<std::string>& payload) const {
  std::optional<flash::Copy> copy = payload ? flash::DecodeCopy(*payload) : std::nullopt;
  if (!copy || copy->store != key.store || copy->item.key() != key.bytes) return {};
  const Time as_of = tier_->origin() + copy->as_of;
  // The limit may have been higher in an earlier run.
  const bool fits = copy->item.value().size() <= tier_->max_value();
  return fits && IsFresh(key.store, as_of) ? Found{std::move(copy->item), as_of} : Found{};
}

bool FlashCopies::IsFresh(StoreId store, Time as_of) const {
  return clock_.Now() < After(as_of, stores_[store].tuning.refresh_after());
}

void FlashCopies::Offer(StoreId store, const Item& item, Time as_of) {
  if (tier_ == nullptr || !tier_->ring().up() || stores_[store].closed()) return;
  Trim();
  const flash::Tag tag = TagOf(store, placement_.HashOf(store, item.key()));
  if (suspended_[store] > 0 || index_.Find(tag) || !IsFresh(store, as_of)) return;
  std::optional<flash::Location> location;
  if (Admit(tag, flash::RecordSizeOf(item))) {
    location = tier_->ring().Append(
        flash::Encode({.store = store, .item = item, .as_of = as_of - tier_->origin()}));
  }
  if (!location) return admission_->Bypassed(store);
  admission_->Admitted(store, location->size);
  index_.Add(tag, *location);
  Trim();
}

bool FlashCopies::Admit(flash::Tag tag, size_t size) {
  const flash::Ring& ring = tier_->ring();
  if (size > ring.max_record_bytes()) return false;
  const bool full = ring.used_bytes() + size > ring.capacity() || index_.slots() >= MaxSlots();
  absl::InlinedVector<AdmissionItem, kDisplacedSample> displaced;
  for (size_t slot = 0; full && slot < std::min(kDisplacedSample, index_.slots()); ++slot) {
    const auto [victim, location] = index_.At(slot);
    if (location.size != 0) displaced.push_back({.key = victim, .size = location.size});
  }
  return admission_->Admit({.key = tag, .size = size}, displaced);
}

void FlashCopies::Drop(const Key& key) {
  if (index_.items() != 0) index_.Remove(TagOf(key.store, key.hash));
}

std::optional<std::string> FlashCopies::SavePart(size_t count) {
  Trim();
  if (index_.items() == 0) return std::nullopt;
  std::string part = index_.Save(0, count);
  index_.Trim(0, index_.slots() - std::min(count, index_.slots()));
  return part;
}

void FlashCopies::RestorePart(std::string_view part) {
  index_.Restore(part);
  Trim();
}

size_t FlashCopies::MaxSlots() const {
  return std::min<uint64_t>(tier_->admission().sizes().max_items / tier_->shards(),
                            flash::Index::kMaxSlots);
}

void FlashCopies::Trim() {
  index_.Trim(tier_->ring().tail(), MaxSlots());
  const int64_t memory =
      static_cast<int64_t>(index_.slots() * flash::Index::kBytesPerSlot) + admission_->memory();
  if (memory != memory_) budget_.ChargeOverhead(memory - std::exchange(memory_, memory));
}

size_t FlashCopies::CountItems() {
  if (tier_ != nullptr) Trim();
  return index_.items();
}

void FlashCopies::AddTo(StoreStats& stats, StoreId store) const {
  if (admission_) admission_->AddTo(stats.flash_admission, store);
}

}  // namespace weir
