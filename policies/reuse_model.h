#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace weir {

// Learns, for one kind of key, what keeping it is worth at each age: the time since its last use.
//
// For each band of ages it divides the reuses seen by the time that keys spent there, which gives a
// rate of reuse. Keys that are forgotten, or are still waiting, add time and no reuse, so neither
// biases the rate.
class ReuseModel {
 public:
  // A key was used again at `age`. Had it been cached, that would have saved `share` of its stake.
  void NoteReuse(uint32_t age, float share);
  // Keys of this age have waited for `time` in all.
  void NoteWait(uint32_t age, float time);

  // Brings Worth() up to date with what was noted.
  void Refit();
  // Multiplies the weight of all that was noted by `factor`.
  void Fade(float factor);

  // The share of its stake that a key saves per unit of time, if kept for as long as is best.
  float Worth(uint32_t age) const {
    const size_t band = BandOf(age);
    return band < worth_.size() ? worth_[band] : saved_beyond_ / WidthOf(band);
  }

 private:
  // There are four bands to each doubling of age.
  static constexpr int kBandBits = 2;
  static constexpr size_t kMaxBands = 32 << kBandBits;
  // Before anything is known: the chance that a key is reused within any one band.
  static constexpr float kFirstGuess = 0.05F;

  // The keys that came through a band. One that stayed for half of its width counts as half.
  struct Tally {
    float keys = 0;
    float reuses = 0;
    float saved = 0;

    Tally Plus(const Tally& other, float weight) const;
  };

  static size_t BandOf(uint32_t age) {
    const auto shift = static_cast<size_t>(std::bit_width(age >> (kBandBits + 1)));
    return (shift << kBandBits) + (age >> shift);
  }
  static float WidthOf(size_t band) {
    const size_t doublings = band >> kBandBits;
    return static_cast<float>(uint32_t{1} << (doublings > 0 ? doublings - 1 : 0));
  }
  Tally& TallyOf(size_t band);

  // By band, as far as the greatest age seen.
  std::vector<Tally> tallies_;
  std::vector<float> worth_;
  float saved_beyond_ = kFirstGuess;  // Per key, in each later band.
};

}  // namespace weir
