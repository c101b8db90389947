#include "server/drivers/sql/expiry.h"

#include <algorithm>

namespace weir::sql {

Expiry ExpiryAt(int64_t milliseconds) {
  return Expiry(std::chrono::milliseconds(std::max<int64_t>(milliseconds, 1)));
}

std::string WithOptionalParts(std::string_view pattern, bool keep) {
  std::string text;
  for (size_t open = 0; (open = pattern.find("[[")) != std::string_view::npos;) {
    const size_t close = pattern.find("]]", open);
    text += pattern.substr(0, open);
    if (keep) text += pattern.substr(open + 2, close - open - 2);
    pattern.remove_prefix(close + 2);
  }
  return text.append(pattern);
}

}  // namespace weir::sql
