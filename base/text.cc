#include "base/text.h"

#include <fmt/core.h>

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"

namespace weir {

std::string Quote(std::string_view bytes, size_t limit) {
  const absl::string_view shown(bytes.data(), std::min(bytes.size(), limit));
  return absl::StrCat("\"", absl::CHexEscape(shown), bytes.size() > limit ? "\"..." : "\"");
}

std::string Printable(std::string_view text) {
  // gRPC turns a status message of some 8 KB into another error.
  constexpr size_t kMaxPrintableBytes = 1000;
  std::string printable;
  for (const unsigned char byte : text) {
    if (printable.size() >= kMaxPrintableBytes) return printable + "...";
    if (absl::ascii_isprint(byte)) {
      printable += static_cast<char>(byte);
    } else {
      printable += fmt::format("\\x{:02x}", byte);
    }
  }
  return printable;
}

}  // namespace weir
