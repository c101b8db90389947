#include "policies/block_split.h"

#include <algorithm>
#include <array>

namespace weir {
namespace {

constexpr std::array kShares = {0.1, 0.25, 0.5, 0.75, 1.0};
constexpr size_t kFirstChoice = 2;  // 0.25

// Sampled requests between two choices, and what is kept of the costs at each.
constexpr size_t kPeriod = 1000;
constexpr double kDecay = 0.9;
// A larger share evicts items that are slow to come back, so it must lead by this factor.
constexpr double kLeadToGrow = 1.02;

// Bounds on the credit, so that prefetch soon stops however long it has paid, and the reverse.
constexpr double kMaxCredit = 48;
constexpr double kMaxDebt = 8;

constexpr size_t kMinMembers = 512;
constexpr size_t kMaxMemory = size_t{8} << 20;

}  // namespace

size_t BlockSplit::MemoryFor(uint64_t bytes) { return std::min<size_t>(bytes / 16, kMaxMemory); }

BlockSplit::BlockSplit(const Options& options)
    : options_(options), shadows_(1), until_choice_(kPeriod), credit_(options.stores) {
  if (options.share) {
    shadows_.push_back({.share = *options.share});
  } else {
    for (const double share : kShares) shadows_.push_back({.share = share});
    best_ = kFirstChoice;
  }
  Resample(1);
}

void BlockSplit::Observe(const Request& request) {
  if (!IsSampled(request.access.block, one_in_)) return;
  double saved = 0;
  for (size_t i = 0; i < shadows_.size(); ++i) {
    const double cost = Run(shadows_[i].layers, request);
    shadows_[i].cost += cost;
    if (i == 0) saved += cost;
    if (i == best_) saved -= cost;
  }
  if (request.access.block_size > 0 && request.block_cost > 0 && !request.write) {
    double& credit = credit_[request.store];
    credit = std::clamp(credit + saved / request.block_cost, -kMaxDebt, kMaxCredit);
  }
  if (--until_choice_ == 0) Choose();
  FitMemory();
}

double BlockSplit::Run(TwoLayers& layers, const Request& request) {
  if (request.write) return layers.Write(request.access) ? 0 : request.item_cost;
  const TwoLayers::Outcome outcome = layers.Read(request.access);
  if (outcome == TwoLayers::Outcome::kItemLoad) return request.item_cost;
  return outcome == TwoLayers::Outcome::kBlockLoad ? request.block_cost : 0;
}

double BlockSplit::share() const {
  const bool pays = std::ranges::any_of(credit_, [](double credit) { return credit > 0; });
  return pays || shadows_[best_].cost < shadows_[0].cost ? shadows_[best_].share : 0;
}

void BlockSplit::Choose() {
  until_choice_ = kPeriod;
  for (size_t i = 1; i < shadows_.size(); ++i) {
    if (shadows_[i].cost * (i > best_ ? kLeadToGrow : 1) < shadows_[best_].cost) best_ = i;
  }
  for (Shadow& shadow : shadows_) shadow.cost *= kDecay;
}

// How many items the cache holds is not known beforehand, and changes with their sizes.
void BlockSplit::FitMemory() {
  size_t members = 0;
  for (const Shadow& shadow : shadows_) {
    members += shadow.layers.items().members() + shadow.layers.blocks().members();
  }
  const size_t limit = std::max(kMinMembers, options_.memory / LruSet::kBytesPerMember);
  const LruSet& largest = shadows_[0].layers.items();
  const bool full = largest.used() >= largest.capacity() / 2;
  if (members > limit) return Resample(2 * one_in_);
  if (one_in_ > 1 && full && members < limit / 16) Resample(one_in_ / 2);
}

void BlockSplit::Resample(uint64_t one_in) {
  one_in_ = one_in;
  for (Shadow& shadow : shadows_) {
    const auto blocks =
        static_cast<uint64_t>(shadow.share * static_cast<double>(options_.capacity));
    shadow.layers = TwoLayers(one_in);
    shadow.layers.Resize(options_.capacity - blocks, blocks);
  }
}

}  // namespace weir
