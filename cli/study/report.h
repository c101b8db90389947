#pragma once

#include <span>

#include "analysis/admission/comparison.h"
#include "analysis/advice/advice.h"
#include "analysis/simulate.h"

// These print the study commands' reports as JSON. The field names are a public contract.

namespace weir::cli {

void PrintResultsAsJson(const WorkloadSummary& workload, std::span<const Experiment> experiments,
                        std::span<const StoreBill> bills);

void PrintComparisonAsJson(const AdmissionComparison& comparison);

void PrintAdviceAsJson(const Advice& advice);

}  // namespace weir::cli
