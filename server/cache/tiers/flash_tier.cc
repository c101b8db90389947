#include "server/cache/tiers/flash_tier.h"

#include <algorithm>

#include "base/status.h"
#include "server/flash/index.h"

namespace weir {
namespace {

// Each may take `memory.size` divided by this.
constexpr uint64_t kIndexDivisor = 4;
constexpr uint64_t kRuleDivisor = 8;
constexpr uint64_t kBufferDivisor = 8;

}  // namespace

// All victims in transit may be stored at once, so even a tiny cache's buffer has room for them.
// Like them, it is then not held to `memory.size`.
FlashTier::FlashTier(const FlashOptions& options, const MemoryOptions& memory, size_t max_value,
                     MemoryBudget& budget, const Runtime& runtime)
    : budget_(budget),
      shards_(memory.shards),
      max_value_(max_value),
      hash_mask_(options.hash_mask),
      file_size_(options.size),
      buffer_share_(memory.size / kBufferDivisor),
      device_(runtime.flash, runtime.control, runtime.log),
      ring_(device_, options.size, std::max(buffer_share_, 2 * memory.min_transit)),
      admission_(options.admission, SizesFor(memory.size), runtime.clock) {}

AdmissionTerms::Sizes FlashTier::SizesFor(uint64_t memory_size) const {
  return {.tier_bytes = ring_.capacity(),
          .rule_bytes = memory_size / kRuleDivisor,
          .max_items = memory_size / kIndexDivisor / flash::Index::kBytesPerSlot};
}

void FlashTier::Reconfigure(const AdmissionOptions& admission, uint64_t memory_size) {
  admission_.Reconfigure(admission, SizesFor(memory_size));
  buffer_share_ = memory_size / kBufferDivisor;
  if (overhead_ > 0) ChargeBuffer();
}

void FlashTier::ChargeBuffer() {
  const auto bytes = static_cast<int64_t>(std::min<uint64_t>(ring_.buffer_bytes(), buffer_share_));
  budget_.ChargeOverhead(bytes - overhead_.exchange(bytes));
}

void FlashTier::Start(flash::Ring::State state, Time origin) {
  origin_ = origin;
  ChargeBuffer();
  ring_.Start(state);
}

void FlashTier::AddTo(Stats& stats) const {
  stats.flash_bytes = ring_.up() ? ring_.used_bytes() : 0;
  stats.flash_limit = file_size_;
  stats.flash_errors = device_.errors();
  stats.flash_trouble = MessageOf(device_.failure());
  stats.flash_admission = admission_.stats();
  stats.flash_admission.written_bytes = ring_.written_bytes();
}

}  // namespace weir
