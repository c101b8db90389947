#pragma once

#include <string>
#include <string_view>

#include "cli/bench/load.h"
#include "cli/common/json.h"
#include "client/stats_fields.h"

// The reports of several commands have these parts in common.

namespace weir::cli {

// Prints one line of a report.
void PrintRow(std::string_view label, std::string_view text);

// Prints the cost with and without Weir, and the saving. They are money only if `priced`.
void PrintCosts(const Totals& totals, bool priced);
void PrintHits(const Totals& totals);

// Prints the count and the first of them on standard error, if there are any.
void PrintFaults(const bench::Faults& faults, std::string_view noun);

// These give the fields the names that they have in the API, and add `saving`.
Json TotalsJson(const Totals& totals);
Json StatsJson(const Stats& stats);

}  // namespace weir::cli
