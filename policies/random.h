#pragma once

#include <cstddef>
#include <cstdint>

namespace weir {

// Spreads the bits of `number` over all of the result, as SplitMix64 does.
constexpr uint64_t Scramble(uint64_t number) {
  number = (number ^ (number >> 30)) * 0xbf58476d1ce4e5b9;
  number = (number ^ (number >> 27)) * 0x94d049bb133111eb;
  return number ^ (number >> 31);
}

// Eight bytes of state, and the same numbers with every standard library.
class Random {
 public:
  explicit Random(uint64_t seed) : state_(seed) {}

  // `bound` is from 1 to 2^32.
  size_t Below(size_t bound) { return (Next() >> 32) * bound >> 32; }
  // The result is at least 0, and below 1.
  double Fraction() { return static_cast<double>(Next() >> 11) * 0x1p-53; }

 private:
  uint64_t Next() { return Scramble(state_ += 0x9e3779b97f4a7c15); }

  uint64_t state_;
};

}  // namespace weir
