#include "base/text.h"

#include <algorithm>

#include "absl/strings/escaping.h"
#include "base/escape.h"

namespace weir {

std::string Quote(std::string_view bytes, size_t limit) {
  std::string quoted = "\"";
  std::string run;  // These are the bytes since the last character beyond ASCII that is shown.
  for (std::string_view rest = CutText(bytes, limit); !rest.empty();) {
    const size_t size = std::max<size_t>(ShownCharacterSize(rest), 1);
    if (size == 1) {
      run += rest.front();
    } else {
      quoted.append(absl::CHexEscape(run)).append(rest.substr(0, size));
      run.clear();
    }
    rest.remove_prefix(size);
  }
  return quoted + absl::CHexEscape(run) + (bytes.size() > limit ? "\"..." : "\"");
}

std::string Printable(std::string_view text) {
  // gRPC turns a status message of some 8 KB into another error, and may triple its bytes.
  constexpr size_t kMaxPrintableBytes = 1000;
  std::string escaped = Escape(CutText(text, 2 * kMaxPrintableBytes));
  if (escaped.size() <= kMaxPrintableBytes) return escaped;
  return std::string(CutText(escaped, kMaxPrintableBytes)) + "...";
}

}  // namespace weir
