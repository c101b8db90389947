#include "base/text.h"

#include <algorithm>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"

namespace weir {

std::string Quote(std::string_view bytes, size_t limit) {
  const absl::string_view shown(bytes.data(), std::min(bytes.size(), limit));
  return absl::StrCat("\"", absl::CHexEscape(shown), bytes.size() > limit ? "\"..." : "\"");
}

}  // namespace weir
