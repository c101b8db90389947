#include <cstdint>
#include <cstdlib>
#include <string>

#include "server/redis/parser.h"
#include "server/redis/pattern.h"

namespace weir::redis {
namespace {

constexpr Parser::Limits kLimits = {.arguments = 100, .bytes = 1000};

// Gives the commands, and then any error, as they are when `piece` bytes come at a time. Each piece
// moves the bytes, as a growing buffer does.
std::vector<std::vector<std::string>> ParseAll(std::string_view input, size_t piece) {
  std::vector<std::vector<std::string>> commands;
  Parser parser;
  for (size_t known = 0; known < input.size();) {
    known = std::min(input.size(), known + piece);
    const std::string_view come = input.substr(0, known);
    std::vector<char> buffer(come.begin(), come.end());
    const absl::StatusOr<size_t> size = parser.Parse(buffer, kLimits);
    if (!size.ok()) {
      commands.push_back({size.status().ToString()});
      break;
    }
    // It must never wait for more than a command can have, with the line of one more length.
    if (*size > known || (*size == 0 && known > kLimits.bytes + 34)) std::abort();
    if (*size == 0) continue;
    commands.emplace_back(parser.arguments().begin(), parser.arguments().end());
    input.remove_prefix(*size);
    known = 0;
  }
  return commands;
}

void CheckPattern(std::string_view text, std::string_view key) {
  const absl::StatusOr<Pattern> pattern = Pattern::Parse(text);
  if (pattern.ok() && pattern->Matches(key) && !key.starts_with(pattern->Prefix())) std::abort();
}

}  // namespace
}  // namespace weir::redis

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  const std::string_view input(reinterpret_cast<const char*>(data), size);
  const auto commands = weir::redis::ParseAll(input, size);
  if (commands != weir::redis::ParseAll(input, 1)) std::abort();
  for (const std::vector<std::string>& words : commands) {
    if (words.size() > 1) weir::redis::CheckPattern(words[0], words[1]);
  }
  return 0;
}
