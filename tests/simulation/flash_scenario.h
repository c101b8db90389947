#pragma once

#include <string>

#include "tests/support/node.h"

namespace weir::test {

AdmissionOptions DrawAdmission(Random& random);

// The settings and the faults of a simulation's flash tier.
class FlashScenario {
 public:
  FlashScenario(uint64_t seed, Node& node);

  // For the next start, which now and then has no flash tier.
  void ChangeSettings();
  // Starts some faults of the device, or damages the file.
  void ChangeFaults();

 private:
  void Damage(std::string& bytes);

  Random random_;
  Node& node_;
  FlashOptions options_;
  const bool faults_;
  std::string snapshot_;  // Of the file, at some earlier time.
};

}  // namespace weir::test
