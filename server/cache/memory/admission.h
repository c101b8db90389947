#pragma once

#include <atomic>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "base/clock.h"
#include "base/mutex.h"
#include "base/stats.h"
#include "policies/admission.h"
#include "policies/write_budget.h"
#include "server/cache/memory/options.h"
#include "server/keyspace/key.h"

namespace weir {

// What one tier now asks of a candidate, in all shards. Thread-safe.
class AdmissionTerms {
 public:
  struct Sizes {
    uint64_t tier_bytes = 0;
    uint64_t rule_bytes = 0;  // The most memory that the shards' rules may take together.
    uint64_t max_items = UINT64_MAX;
  };

  // The rule of the memory tier may take a sixteenth of it.
  static Sizes SizesFor(const MemoryOptions& memory) {
    return {.tier_bytes = memory.size, .rule_bytes = memory.size / 16};
  }

  AdmissionTerms(const AdmissionOptions& options, Sizes sizes, const Clock& clock);

  // At any time. What has been spent of a budget is forgotten only if its figures change.
  void Reconfigure(const AdmissionOptions& options, Sizes sizes);

  // False if alpha is always 0, so that no rule is needed.
  bool selective() const { return selective_.load(std::memory_order_relaxed); }
  double Alpha() const;
  double random_share() const { return random_share_; }
  Sizes sizes() const { return {tier_bytes_, rule_bytes_, max_items_}; }
  // An item has been written to the tier.
  void Spend(uint64_t bytes);

  AdmissionStats stats() const;

 private:
  double Seconds() const { return ToSeconds(clock_.Now().time_since_epoch()); }

  const Clock& clock_;
  std::atomic<bool> selective_ = false;
  std::atomic<double> least_alpha_ = 0;
  std::atomic<double> random_share_ = 1;
  std::atomic<uint64_t> bytes_per_day_ = 0;  // 0 if there is no budget.
  std::atomic<uint64_t> tier_bytes_ = 0;
  std::atomic<uint64_t> rule_bytes_ = 0;
  std::atomic<uint64_t> max_items_ = 0;
  std::atomic<uint64_t> spent_ = 0;

  mutable Mutex mutex_;
  std::optional<WriteBudget> budget_ ABSL_GUARDED_BY(mutex_);
};

// One shard's admission to one tier. Not thread-safe.
class Admission {
 public:
  Admission(AdmissionTerms& terms, TierOrder order, size_t shards, size_t stores, uint64_t seed);

  // Whether Admit() looks at what would be displaced.
  bool selective() const { return terms_.selective(); }
  // A read has reached the tier.
  void Request(uint64_t key);
  bool Admit(const AdmissionItem& candidate, std::span<const AdmissionItem> displaced);
  // What became of a candidate. The tier may have had no room for one that Admit() let in.
  void Admitted(StoreId store, uint64_t bytes);
  void Bypassed(StoreId store) { ++counts_[store].bypassed; }

  // Brings the rule's memory within the present terms.
  void Refit();

  void AddTo(AdmissionCounts& counts, StoreId store) const;
  int64_t memory() const { return rule_ ? static_cast<int64_t>(rule_->bytes()) : 0; }

 private:
  AdmissionRule* Rule();
  void Resize();

  AdmissionTerms& terms_;
  const TierOrder order_;
  const size_t shards_;
  const uint64_t seed_;
  Random coin_;
  std::unique_ptr<AdmissionRule> rule_;  // Only while the terms are selective.
  double candidates_ = 0;
  double mean_size_ = 1024;              // Of the recent candidates; a guess before the first.
  std::vector<AdmissionCounts> counts_;  // By store.
};

}  // namespace weir
