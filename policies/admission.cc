#include "policies/admission.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

#include "policies/decayed_counts.h"
#include "policies/history.h"

namespace weir {
namespace {

using Counts = DecayedCounts::Counts;

// A shadow cache has at most so many sets, each a little cache of so many keys.
constexpr size_t kMaxSets = 16;
constexpr size_t kMaxWays = 32;
// A shadow's utility fades over about this many requests per item.
constexpr double kScoreMemory = 16;
// The mean size is that of about this many recent candidates.
constexpr double kSizeMemory = 1024;
// Shadows hold items of one size, so they vouch for no candidate over this many times the mean.
constexpr double kOversize = 4;

// Never 0, which marks a free place in a shadow.
uint32_t IdOf(uint64_t key) { return ShortKey(key) | uint32_t{1} << 31; }

// One way to tell from request counts whether a write will pay.
struct Test {
  enum Kind : uint8_t {
    kMargin,       // The candidate's count is over the displaced one's by more than the price.
    kClearMargin,  // And by a standard deviation more, which stops swaps among equals.
    kRepeat,       // It was requested before, within a half-life: for keys that come in bursts.
    kAlways,
  };

  bool Weighs() const { return kind == kMargin || kind == kClearMargin; }

  bool Passes(const Counts& candidate, const Counts& displaced, double price) const {
    const double gain = candidate[half_life];
    const double loss = displaced[half_life];
    if (!Weighs()) return kind == kAlways || gain > 1.5;
    const double doubt = kind == kClearMargin && loss > 0 ? std::sqrt(gain + loss) : 0;
    return gain - loss > price + doubt;
  }

  Kind kind;
  size_t half_life = 0;  // In DecayedCounts::kHalfLives.
};

// The first leads until another has done better.
constexpr auto kTests = std::to_array<Test>({{Test::kMargin, 1},
                                             {Test::kMargin, 0},
                                             {Test::kMargin, 2},
                                             {Test::kMargin, 3},
                                             {Test::kClearMargin, 3},
                                             {Test::kRepeat, 0},
                                             {Test::kAlways}});

// What the tier would hold of a sample of the keys, had it always followed one test.
struct Shadow {
  std::array<std::array<uint32_t, kMaxWays>, kMaxSets> sets{};  // The last leaves next; 0 is free.
  double utility = 0;
};

// No one test suits all workloads, so it tries them all on shadows and follows the best.
class BestOfTests final : public AdmissionRule {
 public:
  BestOfTests(uint64_t seed, TierOrder order) : order_(order), counts_(seed) {}

  void Resize(size_t items, size_t max_bytes) override {
    items_ = std::max<size_t>(items, 1);
    counts_.SetTimeUnit(items_);
    counts_.Limit(std::min(kMaxBytesPerItem * items, max_bytes) / DecayedCounts::kBytesPerKey);
    // A change in the number of sets moves their keys, so a wavering size must not cause one.
    const size_t fitting = std::min((items_ + kMaxWays - 1) / kMaxWays, kMaxSets);
    if (fitting > sets_ || fitting + 1 < sets_) sets_ = fitting;
  }

  void Request(uint64_t key) override {
    const uint32_t id = IdOf(key);
    counts_.Add(id);
    // As a tier grows, the sample loses keys and gains none.
    const uint64_t draw = Scramble(id);
    if (((draw >> 32) * items_ >> 32) < kMaxSets * kMaxWays) Try(id, (draw & UINT32_MAX) % sets_);
  }

  bool Admit(const AdmissionItem& candidate, std::span<const AdmissionItem> displaced,
             double alpha) override {
    alpha_ = alpha;
    const auto size = static_cast<double>(candidate.size);
    candidates_ = std::min(candidates_ + 1, kSizeMemory);
    mean_size_ += (size - mean_size_) / candidates_;
    const size_t test = size > kOversize * mean_size_ && !kTests[leader_].Weighs() ? 0 : leader_;
    return Passes(test, counts_.Of(IdOf(candidate.key)), CountsIn(size, displaced),
                  alpha * size / mean_size_);
  }

  size_t bytes() const override { return counts_.bytes(); }

 private:
  static bool Passes(size_t test, const Counts& candidate, const Counts& displaced, double price) {
    return price == 0 || (std::isfinite(price) && kTests[test].Passes(candidate, displaced, price));
  }

  // The requests for so many bytes of `items`.
  Counts CountsIn(double bytes, std::span<const AdmissionItem> items) const {
    double all_bytes = 0;
    for (const AdmissionItem& item : items) all_bytes += static_cast<double>(item.size);
    Counts sums{};
    for (const AdmissionItem& item : items) {
      const Counts counts = counts_.Of(IdOf(item.key));
      const auto share = static_cast<float>(bytes / all_bytes);
      for (size_t i = 0; i < sums.size(); ++i) sums[i] += counts[i] * share;
    }
    return sums;
  }

  void Try(uint32_t id, size_t set) {
    const size_t ways = std::clamp<size_t>(items_ / sets_, 1, kMaxWays);
    const double fade = 1 - 1 / (kScoreMemory * static_cast<double>(sets_ * ways));
    const Counts counts = counts_.Of(id);
    for (size_t test = 0; test < kTests.size(); ++test) {
      Shadow& shadow = shadows_[test];
      const double gain = Serve(test, id, counts, std::span(shadow.sets[set]).first(ways));
      // Cut off before it fades into subnormal numbers, which are slow.
      shadow.utility = gain + (std::abs(shadow.utility) > 1e-9 ? shadow.utility * fade : 0);
    }
    for (size_t test = 0; test < kTests.size(); ++test) {
      if (shadows_[test].utility > shadows_[leader_].utility) leader_ = test;
    }
  }

  // Returns the request's utility.
  double Serve(size_t test, uint32_t id, const Counts& counts, std::span<uint32_t> set) const {
    const auto place = std::find(set.begin(), set.end() - 1, id);
    const bool hit = *place == id;
    if (!hit && !Passes(test, counts, counts_.Of(*place), alpha_)) return 0;
    if (hit && order_ == TierOrder::kOldest) return 1;
    std::copy_backward(set.begin(), place, place + 1);
    set.front() = id;
    return hit ? 1 : -alpha_;
  }

  const TierOrder order_;
  DecayedCounts counts_;
  std::array<Shadow, kTests.size()> shadows_;
  size_t items_ = 1;
  size_t sets_ = 1;
  size_t leader_ = 0;
  double alpha_ = std::numeric_limits<double>::infinity();  // The last that was asked for.
  double candidates_ = 0;
  double mean_size_ = 0;
};
static_assert(sizeof(BestOfTests) < 16 << 10);

}  // namespace

std::unique_ptr<AdmissionRule> MakeAdmissionRule(uint64_t seed, TierOrder order) {
  return std::make_unique<BestOfTests>(seed, order);
}

}  // namespace weir
