#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>

namespace weir {

// An item that may enter a tier, or that would have to leave it.
struct AdmissionItem {
  // Any hash or fingerprint of the key, best of 32 bits or more. The same in every call for a key.
  uint64_t key = 0;
  uint64_t size = 1;  // Bytes; at least 1.
};

// Decides whether a copy is worth writing into a tier that may do without it, so as to maximise
// hits - alpha * writes. The daemon and the simulator run the same object.
//
// It does no I/O and reads no clock: its time counts requests. It is not thread-safe.
class AdmissionRule {
 public:
  // The most that bytes() comes to for each item that the tier holds.
  static constexpr size_t kMaxBytesPerItem = 48;

  virtual ~AdmissionRule() = default;

  // About how many items the tier holds when it is full, and the most memory that the rule may use.
  // Call it before the rest, and as often as the figures change: it is cheap, except that it frees
  // what is over the new limit at once.
  virtual void Resize(size_t items, size_t max_bytes) = 0;

  // A read reached the tier, and hit or missed. Call it before Admit() for the same read.
  virtual void Request(uint64_t key) = 0;

  // Whether the candidate is expected to get over `alpha` more hits than what it would displace.
  //
  // `displaced` is the next victim, or a sample of those that leave together (8 are enough), and is
  // empty if there is free room. Its hits per byte count, so it need not match the candidate's
  // size. `alpha` is the price of writing a candidate of the mean size; a larger one pays in
  // proportion. At 0 all is admitted, and at infinity nothing.
  virtual bool Admit(const AdmissionItem& candidate, std::span<const AdmissionItem> displaced,
                     double alpha) = 0;

  // The memory that now holds facts about keys. Beside it the rule has a fixed size, under 16 KiB.
  virtual size_t bytes() const = 0;
};

// Which item a full tier gives up, roughly.
enum class TierOrder : uint8_t { kLeastRecentlyUsed, kOldest };

std::unique_ptr<AdmissionRule> MakeAdmissionRule(uint64_t seed,
                                                 TierOrder order = TierOrder::kLeastRecentlyUsed);

}  // namespace weir
