#pragma once

#include <string_view>

#include "analysis/simulator/model.h"
#include "analysis/simulator/workload.h"
#include "base/status.h"
#include "cli/study/commands.h"

namespace weir::cli {

// The same result, with an error naming the flag whose value it came from.
template <typename T>
absl::StatusOr<T> ForFlag(std::string_view flag, absl::StatusOr<T> result) {
  if (!result.ok()) return Annotate(result.status(), flag);
  return result;
}

// Rounded down.
uint64_t ShareOf(double share, uint64_t whole);

struct Tariffs {
  Tariff read;
  Tariff write;
};
absl::StatusOr<Tariffs> ParseCosts(const CostArguments& costs);

// Shows progress, then prints the reader's notes on standard error.
absl::StatusOr<Workload> LoadWorkload(const TraceArguments& trace, bool with_places = false);

}  // namespace weir::cli
