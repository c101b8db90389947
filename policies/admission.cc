#include "policies/admission.h"

#include <algorithm>
#include <cmath>

#include "policies/history.h"

namespace weir {
namespace {

constexpr size_t kNotesPerItem = 4;
constexpr double kHalfLifePerItem = 16;
constexpr double kCountStep = 0.125;
constexpr double kSizeMemory = 1024;

class DecayedCounts final : public AdmissionRule {
 public:
  explicit DecayedCounts(uint64_t seed) : notes_(seed) {}

  void Resize(size_t items, size_t max_bytes) override {
    half_life_ = kHalfLifePerItem * static_cast<double>(std::max<size_t>(items, 1));
    notes_.Limit(std::min(kNotesPerItem * items, max_bytes / History::BytesFor(1)));
  }

  void Request(uint64_t key) override {
    const double steps = std::round((CountOf(key) + 1) / kCountStep);
    notes_.Take(ShortKey(key));
    notes_.Add({ShortKey(key), ++now_, static_cast<uint8_t>(std::min(steps, 255.0))});
  }

  bool Admit(const AdmissionItem& candidate, std::span<const AdmissionItem> displaced,
             double alpha) override {
    const auto size = static_cast<double>(candidate.size);
    candidates_ = std::min(candidates_ + 1, kSizeMemory);
    mean_size_ += (size - mean_size_) / candidates_;
    double hits = 0;
    double bytes = 0;
    for (const AdmissionItem& item : displaced) {
      hits += CountOf(item.key);
      bytes += static_cast<double>(item.size);
    }
    const double lost = displaced.empty() ? 0 : hits / bytes * size;
    return alpha == 0 || CountOf(candidate.key) - lost > alpha * size / mean_size_;
  }

  size_t bytes() const override { return notes_.bytes(); }

 private:
  double CountOf(uint64_t key) const {
    const std::optional<KeyNote> note = notes_.Find(ShortKey(key));
    if (!note) return 0;
    return note->kind * kCountStep *
           std::exp2(-static_cast<double>(now_ - note->time) / half_life_);
  }

  History notes_;
  uint32_t now_ = 0;
  double half_life_ = kHalfLifePerItem;
  double candidates_ = 0;
  double mean_size_ = 0;
};

}  // namespace

std::unique_ptr<AdmissionRule> MakeAdmissionRule(uint64_t seed) {
  return std::make_unique<DecayedCounts>(seed);
}

}  // namespace weir
