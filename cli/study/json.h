#pragma once

#include <span>
#include <string>

#include "analysis/advice/advice.h"
#include "analysis/simulate.h"

// The study commands' reports as JSON. The field names are a public contract.

namespace weir::cli {

std::string ResultsAsJson(const WorkloadSummary& workload, std::span<const Experiment> experiments,
                          std::span<const StoreBill> bills);

std::string AdviceAsJson(const Advice& advice);

}  // namespace weir::cli
