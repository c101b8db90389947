#include "server/flash/index.h"

#include "base/coding.h"
#include "policies/random.h"

namespace weir::flash {
namespace {

constexpr uint64_t kPositionMask = (uint64_t{1} << 43) - 1;
constexpr uint32_t kSizeMask = (uint32_t{1} << 21) - 1;

}  // namespace

size_t Index::BucketOf(Tag tag) const { return (Scramble(tag) >> 32) * buckets_.size() >> 32; }

std::optional<Location> Index::Find(Tag tag) const {
  for (Link link = buckets_[BucketOf(tag)]; link != kNone; link = slots_[SlotOf(link)].next) {
    if (slots_[SlotOf(link)].tag == tag) return At(SlotOf(link)).location;
  }
  return std::nullopt;
}

Index::Listing Index::At(size_t slot) const {
  const Slot& found = slots_[slot];
  const uint64_t behind = (newest_ / kAlignment - found.position) & kPositionMask;
  return {.tag = found.tag,
          .location = {.position = newest_ - behind * kAlignment,
                       .size = static_cast<uint32_t>(found.size * kAlignment)}};
}

void Index::Add(Tag tag, Location location) {
  Remove(tag);
  newest_ = location.position;
  slots_.push_back({.tag = tag,
                    .position = location.position / kAlignment & kPositionMask,
                    .size = location.size / kAlignment & kSizeMask,
                    .next = kNone});
  Chain(slots_.size() - 1);
  FitBuckets();
}

void Index::Chain(size_t slot) {
  Link& bucket = buckets_[BucketOf(slots_[slot].tag)];
  slots_[slot].next = bucket;
  bucket = (first_ + slot) & INT32_MAX;
  ++items_;
}

void Index::Remove(Tag tag) {
  for (Link* link = &buckets_[BucketOf(tag)]; *link != kNone; link = &slots_[SlotOf(*link)].next) {
    Slot& slot = slots_[SlotOf(*link)];
    if (slot.tag != tag) continue;
    *link = slot.next;
    slot.size = 0;
    --items_;
    return;
  }
}

std::optional<uint32_t> Index::RemoveSome(uint8_t store, std::optional<uint32_t> from,
                                          size_t count) {
  size_t slot = from && SlotOf(*from) <= slots_.size() ? SlotOf(*from) : 0;
  for (; slot < slots_.size() && count > 0; ++slot, --count) {
    if (slots_[slot].size != 0 && StoreOf(slots_[slot].tag) == store) Remove(slots_[slot].tag);
  }
  return slot < slots_.size() ? std::optional<uint32_t>(first_ + slot) : std::nullopt;
}

void Index::Trim(uint64_t tail, size_t max_slots) {
  while (!slots_.empty() && (slots_.size() > max_slots || At(0).location.position < tail)) {
    if (slots_.front().size != 0) Remove(slots_.front().tag);
    slots_.pop_front();
    ++first_;
  }
  FitBuckets();
}

// From 1.5 to 3 slots for each bucket.
void Index::FitBuckets() {
  const size_t fitting = slots_.size() / 2 + 1;
  if (slots_.size() <= 3 * buckets_.size() && 3 * buckets_.size() <= 4 * fitting) return;
  buckets_ = std::vector<Link>(fitting, kNone);
  items_ = 0;
  for (size_t slot = 0; slot < slots_.size(); ++slot) {
    if (slots_[slot].size != 0) Chain(slot);
  }
}

// A deque keeps 25 slots in a block of 512 bytes, with room for two pointers to it.
size_t Index::AllocatedBytes() const {
  return (slots_.size() + 24) / 25 * (512 + 16) + buckets_.capacity() * sizeof(Link);
}

// An item's position is given as its distance from the first, which leaves bits for its size.
std::string Index::Save(size_t first, size_t count) const {
  const uint64_t base = At(first).location.position;
  std::string saved;
  PutNumber<uint64_t>(saved, base);
  for (size_t slot = first; slot < slots() && slot - first < count; ++slot) {
    const auto [tag, location] = At(slot);
    if (location.size == 0) continue;
    PutNumber<uint64_t>(saved, tag);
    PutNumber<uint64_t>(saved,
                        (location.position - base) / kAlignment << 21 | location.size / kAlignment);
  }
  return saved;
}

void Index::Restore(std::string_view saved) {
  Decoder decoder(saved);
  const auto base = decoder.TakeNumber<uint64_t>();
  while (decoder.rest().size() >= kSavedBytesPerSlot) {
    const auto tag = decoder.TakeNumber<uint64_t>();
    const auto packed = decoder.TakeNumber<uint64_t>();
    Add(tag, {.position = base + (packed >> 21) * kAlignment,
              .size = static_cast<uint32_t>((packed & kSizeMask) * kAlignment)});
  }
}

}  // namespace weir::flash
