#pragma once

#include <string>
#include <string_view>

#include "analysis/advice/advice.h"

namespace weir {

// One HTML page that fetches nothing and runs no script.
std::string AdviceAsHtml(const Advice& advice, std::string_view trace_name);

}  // namespace weir
