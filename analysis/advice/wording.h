#pragma once

#include <string>
#include <vector>

#include "analysis/advice/advice.h"
#include "analysis/text.h"

// Results put into words and tables, the same for a terminal and for a page. None of it holds text
// from the trace.

namespace weir {

// A cost in the advice's unit, which is dollars a month where those are known.
std::string FormatCost(const Advice& advice, double cost);
// The conclusion first, then what qualifies it; a paragraph each.
std::vector<std::string> Findings(const Advice& advice);

struct AdviceTable {
  std::string title;
  TextTable table;
};
AdviceTable TableByMemory(const Advice& advice);
AdviceTable TableByMaxDirtyAge(const Advice& advice);
// Those that come after these two, and have no chart.
std::vector<AdviceTable> FurtherTables(const Advice& advice);

// A configuration file for the daemon.
std::string RecommendedConfig(const Advice& advice);

// All of the above, for a terminal.
std::string AdviceAsText(const Advice& advice);

}  // namespace weir
