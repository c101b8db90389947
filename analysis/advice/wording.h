#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "analysis/advice/advice.h"
#include "analysis/text.h"

// These put results into words and tables, for a terminal and a page alike. None of it holds text
// from the trace.

namespace weir {

// Gives the conclusion and then what qualifies it, a paragraph each.
std::vector<std::string> Findings(const Advice& advice);

struct AdviceTable {
  std::string title;
  TextTable table;
};
AdviceTable TableByMemory(const Advice& advice);
AdviceTable TableByMaxDirtyAge(const Advice& advice);
// Gives those that come after these two, and have no chart.
std::vector<AdviceTable> FurtherTables(const Advice& advice);

// Gives a configuration file for the daemon.
std::string RecommendedConfig(const Advice& advice);

// Gives all of the above, for a terminal.
std::string AdviceAsText(const Advice& advice);

// Gives the same as one HTML page that fetches nothing and runs no script.
std::string AdviceAsHtml(const Advice& advice, std::string_view trace_name);

}  // namespace weir
