#pragma once

#include <string>
#include <vector>

#include "analysis/simulator/workload.h"

// These format paragraphs, tables and figures for any report.

namespace weir {

// A table is a row of headings, then rows of cells.
using TextTable = std::vector<std::vector<std::string>>;

// Breaks it into lines that fit a terminal, each with its end.
std::string Wrap(const std::string& paragraph);
// Aligns the first column to the left, and the others to the right.
std::string FormatTable(const TextTable& table);

// Gives text like "1,234,567" or "12.25".
std::string FormatCost(double cost);
// Gives text like "12.3%".
std::string FormatShare(double share);
std::string DescribeWorkload(const WorkloadSummary& workload);

}  // namespace weir
