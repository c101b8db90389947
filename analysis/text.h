#pragma once

#include <string>
#include <vector>

#include "analysis/simulator/workload.h"

// Paragraphs, tables and figures for any report.

namespace weir {

// A row of headings, then rows of cells.
using TextTable = std::vector<std::vector<std::string>>;

// In lines that fit a terminal, each with its end.
std::string Wrap(const std::string& paragraph);
// Aligned columns: the first to the left, the others to the right.
std::string FormatTable(const TextTable& table);

// "1,234,567", "12.25"
std::string FormatCost(double cost);
// "12.3%"
std::string FormatShare(double share);
std::string DescribeWorkload(const WorkloadSummary& workload);

}  // namespace weir
