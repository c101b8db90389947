#pragma once

#include <string>
#include <string_view>

#include "analysis/admission/comparison.h"

namespace weir {

std::string ComparisonAsText(const AdmissionComparison& comparison);
// A page that plots hits against writes for each policy.
std::string ComparisonAsHtml(const AdmissionComparison& comparison, std::string_view trace_name);

}  // namespace weir
