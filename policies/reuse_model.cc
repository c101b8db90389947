#include "policies/reuse_model.h"

#include <array>
#include <cmath>

namespace weir {
namespace {

// A band's own evidence is mixed with a guess from the bands before it, worth this many keys.
constexpr float kGuessKeys = 128;
// In that guess, each band weighs this much of the one after it.
constexpr float kEarlierBandWeight = 0.5F;
// Evidence is dropped before it fades into subnormal numbers, which are slow.
constexpr float kNegligible = 1e-12F;

// What becomes of a key that is kept through a stretch of ages, or until it is reused.
struct Stretch {
  float saved;
  float time;
  float survival;

  float Worth() const { return saved / time; }
  void Extend(const Stretch& next) {
    saved += survival * next.saved;
    time += survival * next.time;
    survival *= next.survival;
  }
};

}  // namespace

void ReuseModel::NoteReuse(uint32_t age, float share) {
  Tally& tally = TallyOf(BandOf(age));
  tally.reuses += 1;
  tally.saved += share;
}

void ReuseModel::NoteWait(uint32_t age, float time) {
  const size_t band = BandOf(age);
  TallyOf(band).keys += time / WidthOf(band);
}

void ReuseModel::Refit() {
  std::array<Stretch, kMaxBands> stretches;
  Tally recent;
  for (size_t band = 0; band < tallies_.size(); ++band) {
    recent = tallies_[band].Plus(recent, kEarlierBandWeight);
    const Tally guess = recent.Plus({1, kFirstGuess, kFirstGuess}, kGuessKeys);
    const Tally tally = tallies_[band].Plus(guess, kGuessKeys / guess.keys);
    const float chance = -std::expm1(-tally.reuses / tally.keys);
    stretches[band] = {.saved = chance * tally.saved / tally.reuses,
                       .time = chance * tally.keys / tally.reuses * WidthOf(band),
                       .survival = 1 - chance};
    saved_beyond_ = guess.saved / guess.keys;
  }
  // From the oldest band down, each stretch takes in those after it for as long as they raise its
  // worth (a Gittins index). `ends` skips over the ones that a stretch has taken in.
  std::array<size_t, kMaxBands> ends;
  worth_.resize(tallies_.size());
  for (size_t band = tallies_.size(); band-- > 0;) {
    size_t& end = ends[band] = band + 1;
    for (; end < tallies_.size() && stretches[end].Worth() > stretches[band].Worth();
         end = ends[end]) {
      stretches[band].Extend(stretches[end]);
    }
    worth_[band] = stretches[band].Worth();
  }
}

void ReuseModel::Fade(float factor) {
  for (Tally& tally : tallies_) {
    for (float* count : {&tally.keys, &tally.reuses, &tally.saved}) {
      *count = *count > kNegligible ? *count * factor : 0;
    }
  }
}

ReuseModel::Tally ReuseModel::Tally::Plus(const Tally& other, float weight) const {
  return {.keys = keys + weight * other.keys,
          .reuses = reuses + weight * other.reuses,
          .saved = saved + weight * other.saved};
}

ReuseModel::Tally& ReuseModel::TallyOf(size_t band) {
  if (band >= tallies_.size()) {
    tallies_.reserve(band + 1);  // Exactly: there are hundreds of models.
    tallies_.resize(band + 1);
  }
  return tallies_[band];
}

}  // namespace weir
