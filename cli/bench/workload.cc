#include "cli/bench/workload.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <cstring>

namespace weir::bench {
namespace {

constexpr uint64_t kStride = 0x9E3779B97F4A7C15;

// A value is made of words of eight characters, each of which holds six bits. The first word is the
// version.
constexpr size_t kWordBytes = 8;
constexpr uint64_t kCharacterBits = 0x3F3F3F3F3F3F3F3F;
constexpr uint64_t kFirstCharacters = 0x3030303030303030;

uint64_t Spread(uint64_t version) {
  uint64_t word = 0;
  for (size_t i = 0; i < kWordBytes; ++i) word |= (version >> 6 * i & 0x3F) << 8 * i;
  return word;
}

uint64_t Gather(uint64_t word) {
  uint64_t version = 0;
  for (size_t i = 0; i < kWordBytes; ++i) version |= (word >> 8 * i & 0x3F) << 6 * i;
  return version;
}

uint64_t Characters(uint64_t word) { return (word & kCharacterBits) + kFirstCharacters; }

}  // namespace

Zipf::Zipf(uint64_t count, double exponent)
    : count_(static_cast<double>(count)),
      exponent_(exponent),
      least_area_(AreaTo(1.5) - 1),
      most_area_(AreaTo(count_ + 0.5)) {}

// Rejection-inversion: the area under the curve around a rank is a little more than the rank's
// weight, and a draw that falls in the excess is repeated.
uint64_t Zipf::Draw(Random& random) const {
  if (exponent_ == 0) return static_cast<uint64_t>(random.Fraction() * count_);
  while (true) {
    const double area = std::lerp(least_area_, most_area_, random.Fraction());
    const double rank = std::clamp(std::round(EndOf(area)), 1.0, count_);
    if (area >= AreaTo(rank + 0.5) - std::pow(rank, -exponent_)) {
      return static_cast<uint64_t>(rank) - 1;
    }
  }
}

double Zipf::AreaTo(double x) const {
  const double power = 1 - exponent_;
  return power == 0 ? std::log(x) : std::expm1(power * std::log(x)) / power;
}

double Zipf::EndOf(double area) const {
  const double power = 1 - exponent_;
  return std::exp(power == 0 ? area : std::log1p(power * area) / power);
}

Dataset::Dataset(const Options& options)
    : prefix_(options.prefix),
      digits_(fmt::format_int(options.keys - 1).size()),
      value_size_(options.value_size) {}

void Dataset::MakeKey(uint64_t number, std::string& key) const {
  key.resize(prefix_.size() + digits_);
  const auto digits = std::ranges::copy(prefix_, key.begin()).out;
  for (auto digit = key.end(); digit != digits; number /= 10) {
    *--digit = static_cast<char>('0' + number % 10);
  }
}

void Dataset::MakeAbsentKey(uint64_t number, std::string& key) const {
  key = fmt::format("{}absent-{:x}", prefix_, number);
}

void Dataset::MakeValue(uint64_t key, uint64_t version, std::string& value) const {
  version = HasVersions() ? version % kVersions : 0;
  const uint64_t salt = Scramble(key + 1);
  uint64_t word = Characters(salt ^ Spread(version));
  uint64_t state = Scramble(salt + version);
  value.resize(value_size_);
  char* next = value.data();
  for (size_t words = value_size_ / kWordBytes; words > 0; --words, next += kWordBytes) {
    std::memcpy(next, &word, kWordBytes);
    word = Characters(state += kStride);
  }
  std::memcpy(next, &word, value_size_ % kWordBytes);
}

bool Dataset::HasVersions() const { return value_size_ >= kWordBytes; }

std::optional<uint64_t> Dataset::VersionOf(uint64_t key, std::string_view value) {
  if (value.size() != value_size_) return std::nullopt;
  uint64_t word = 0;
  if (HasVersions()) std::memcpy(&word, value.data(), kWordBytes);
  const uint64_t version = Gather((word - kFirstCharacters) ^ Scramble(key + 1));
  MakeValue(key, version, expected_);
  if (value != expected_) return std::nullopt;
  return version;
}

}  // namespace weir::bench
