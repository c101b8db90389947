#include "tests/simulation/flash_scenario.h"

namespace weir::test {
namespace {

constexpr uint64_t kPage = 4096;

}  // namespace

AdmissionOptions DrawAdmission(Random& random) {
  if (random.Percent(30)) return {.write_budget = random.OneOf<uint64_t>({1 << 24, 1 << 28})};
  if (random.Percent(30)) return {.random = 0.5};
  return {.alpha = random.OneOf({0.5, 2.0, 1000.0})};
}

FlashScenario::FlashScenario(uint64_t seed, Node& node)
    : random_(seed),
      node_(node),
      options_{.path = "/ssd/flash",
               .size = kPage * random_.OneOf({2, 3, 8}),
               .hash_mask = random_.Percent(20) ? 7 : UINT64_MAX},
      faults_(random_.Percent(50)) {}

void FlashScenario::ChangeSettings() {
  if (random_.Percent(3)) options_.size += kPage;
  if (random_.Percent(3)) node_.files().Remove(options_.path).IgnoreError();
  options_.admission = random_.Percent(25) ? DrawAdmission(random_) : AdmissionOptions();
  node_.options().flash = random_.Percent(85) ? std::optional(options_) : std::nullopt;
}

void FlashScenario::ChangeFaults() {
  if (!faults_) return;
  FakeFileSystem& files = node_.files();
  if (random_.Percent(3)) files.faults().failed_in_place_percent = 20;
  if (random_.Percent(20)) files.faults().lost_write_percent = 50;
  if (files.Exists(options_.path) && random_.Percent(50)) Damage(files.BytesOf(options_.path));
}

// Old bytes are the worst damage, since they hold whole records of old values.
void FlashScenario::Damage(std::string& bytes) {
  if (bytes.size() <= kPage) return;
  const uint64_t kind = random_.Below(100);
  if (kind < 30 || snapshot_.empty()) {
    snapshot_ = bytes;
  } else if (kind < 55) {
    bytes = snapshot_;
  } else if (kind < 95) {
    for (int i = 0; i < 30; ++i) bytes[random_.Between(kPage, bytes.size() - 1)] = '7';
  } else {
    bytes.resize(random_.Below(bytes.size()));
  }
}

}  // namespace weir::test
