#pragma once

#include <string>
#include <string_view>

#include "analysis/advice/wording.h"

// Parts of a page that fetches nothing and runs no script. All text is escaped.

namespace weir {

std::string EscapeHtml(std::string_view text);
std::string Element(std::string_view tag, std::string_view text);
std::string TableAsHtml(const TextTable& table);
// `body` is HTML, and follows the title.
std::string Page(std::string_view title, std::string_view body);

}  // namespace weir
