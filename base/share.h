#pragma once

#include "absl/strings/numbers.h"
#include "base/status.h"
#include "base/text.h"
#include "base/units.h"

namespace weir {

// Reads a share from 0 to 1, which is written like "25%" or "0.25".
inline absl::StatusOr<double> ParseShare(std::string_view text) {
  std::string digits(text);
  std::erase(digits, '_');
  double share = 0;
  if (!absl::SimpleAtod(digits, &share)) share = ParsePercentage(text).value_or(-1);
  if (share >= 0 && share <= 1) return share;
  return InvalidArgument("{} is not a share from 0% to 100%", Quote(text));
}

}  // namespace weir
