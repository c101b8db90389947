#pragma once

#include <string>
#include <string_view>

#include "cli/common/json.h"
#include "client/totals.h"

// What the reports of several commands have in common.

namespace weir::cli {

// One line of a report.
void PrintRow(std::string_view label, std::string_view text);

// The cost with and without Weir, and the saving. As money only if `priced`.
void PrintCosts(const Totals& totals, bool priced);
void PrintHits(const Totals& totals);

// The totals under the names that the API gives them, and `saving`.
Json ToJson(const Totals& totals);

}  // namespace weir::cli
