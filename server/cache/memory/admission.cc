#include "server/cache/memory/admission.h"

#include <algorithm>

namespace weir {
namespace {

constexpr double kSecondsPerDay = 24 * 3600;
constexpr double kRecentCandidates = 4096;
constexpr size_t kCoinSides = size_t{1} << 30;

}  // namespace

AdmissionTerms::AdmissionTerms(const AdmissionOptions& options, Sizes sizes, const Clock& clock)
    : clock_(clock) {
  Reconfigure(options, sizes);
}

void AdmissionTerms::Reconfigure(const AdmissionOptions& options, Sizes sizes) {
  const MutexLock lock(mutex_);
  const uint64_t per_day = options.write_budget.value_or(0);
  if (per_day == 0) {
    budget_.reset();
  } else if (per_day != bytes_per_day_ || sizes.tier_bytes != tier_bytes_) {
    budget_.emplace(static_cast<double>(per_day) / kSecondsPerDay, sizes.tier_bytes);
  }
  bytes_per_day_ = per_day;
  least_alpha_ = options.alpha;
  random_share_ = options.random;
  tier_bytes_ = sizes.tier_bytes;
  rule_bytes_ = sizes.rule_bytes;
  max_items_ = sizes.max_items;
  selective_ = options.alpha > 0 || per_day > 0;
}

double AdmissionTerms::Alpha() const {
  if (bytes_per_day_ == 0) return least_alpha_;
  const MutexLock lock(mutex_);
  return std::max<double>(least_alpha_, budget_ ? budget_->Alpha(Seconds()) : 0);
}

void AdmissionTerms::Spend(uint64_t bytes) {
  spent_ += bytes;
  if (bytes_per_day_ == 0) return;
  const MutexLock lock(mutex_);
  if (budget_) budget_->Spend(bytes, Seconds());
}

AdmissionStats AdmissionTerms::stats() const {
  return {.alpha = Alpha(), .written_bytes = spent_, .write_budget = bytes_per_day_};
}

Admission::Admission(AdmissionTerms& terms, TierOrder order, size_t shards, size_t stores,
                     uint64_t seed)
    : terms_(terms), order_(order), shards_(shards), seed_(seed), coin_(seed), counts_(stores) {}

AdmissionRule* Admission::Rule() {
  if (!terms_.selective()) {
    rule_.reset();
  } else if (!rule_) {
    rule_ = MakeAdmissionRule(seed_, order_);
    Resize();
  }
  return rule_.get();
}

void Admission::Resize() {
  const AdmissionTerms::Sizes sizes = terms_.sizes();
  const auto fitting = static_cast<uint64_t>(static_cast<double>(sizes.tier_bytes) / mean_size_);
  rule_->Resize(std::min(fitting, sizes.max_items) / shards_ + 1, sizes.rule_bytes / shards_);
}

void Admission::Refit() {
  if (Rule() != nullptr) Resize();
}

void Admission::Request(uint64_t key) {
  if (AdmissionRule* rule = Rule()) rule->Request(key);
}

bool Admission::Admit(const AdmissionItem& candidate, std::span<const AdmissionItem> displaced) {
  if (static_cast<double>(coin_.Below(kCoinSides)) >= terms_.random_share() * kCoinSides) {
    return false;
  }
  AdmissionRule* const rule = Rule();
  if (rule == nullptr) return true;
  candidates_ = std::min(candidates_ + 1, kRecentCandidates);
  mean_size_ += (static_cast<double>(candidate.size) - mean_size_) / candidates_;
  Resize();
  return rule->Admit(candidate, displaced, terms_.Alpha());
}

void Admission::Admitted(StoreId store, uint64_t bytes) {
  ++counts_[store].admitted;
  terms_.Spend(bytes);
}

void Admission::AddTo(AdmissionCounts& counts, StoreId store) const {
  counts.admitted += counts_[store].admitted;
  counts.bypassed += counts_[store].bypassed;
}

}  // namespace weir
