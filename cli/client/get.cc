#include <unistd.h>

#include "absl/strings/ascii.h"
#include "base/text.h"
#include "base/utf8.h"
#include "cli/client/commands.h"
#include "cli/common/json.h"

namespace weir::cli {
namespace {

// Whether a terminal would show it, and not obey it.
bool IsPlainText(std::string_view value) {
  unsigned char previous = 0;
  for (const unsigned char byte : value) {
    if (absl::ascii_iscntrl(byte) && byte != '\n' && byte != '\t') return false;
    if (std::exchange(previous, byte) == 0xC2 && byte < 0xA0)
      return false;  // These are controls too.
  }
  return IsUtf8(value);
}

void PrintValue(std::string_view value) {
  if (::isatty(STDOUT_FILENO) == 0) {
    std::fwrite(value.data(), 1, value.size(), stdout);
  } else if (IsPlainText(value)) {
    fmt::print("{}{}", value, value.ends_with('\n') ? "" : "\n");
  } else {
    fmt::print("{}\n", Quote(value, value.size()));
  }
}

}  // namespace

Outcome Get(Session& session, const KeyArguments& arguments) {
  WEIR_ASSIGN_OR_RETURN(const Result result, session.Execute({.key = arguments.key}));
  const bool found = result.item.found();
  if (session.json()) {
    PrintObject(found ? Json{{"found", true}, BytesMember("value", result.item.value())}
                      : Json{{"found", false}});
  } else if (found) {
    PrintValue(result.item.value());
  } else {
    fmt::print(stderr, "weir: {} was not found\n", Quote(arguments.key));
  }
  return found ? Exit::kSuccess : Exit::kNegative;
}

}  // namespace weir::cli
