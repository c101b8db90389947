#include "server/redis/parser.h"

#include <algorithm>
#include <charconv>

#include "absl/strings/ascii.h"
#include "base/status.h"
#include "base/units.h"

namespace weir::redis {
namespace {

// Room for more arguments than this is given back after use.
constexpr size_t kKeptArguments = 1024;

absl::Status ProtocolError(std::string_view what) {
  return InvalidArgument("Protocol error: {}", what);
}

// Removes what follows a backslash in double quotes, and gives the byte that it stands for.
char TakeEscape(std::string_view& rest) {
  constexpr std::string_view kLetters = "nrtba";
  uint8_t byte = 0;
  if (rest.size() >= 3 && rest[0] == 'x' &&
      std::from_chars(&rest[1], &rest[1] + 2, byte, 16).ptr == &rest[1] + 2) {
    rest.remove_prefix(3);
    return static_cast<char>(byte);
  }
  const char letter = rest[0];
  rest.remove_prefix(1);
  const size_t known = kLetters.find(letter);
  return known == std::string_view::npos ? letter : "\n\r\t\b\a"[known];
}

// Removes a word, and writes it without its quotes at `out`. It gives false if they do not close.
bool TakeWord(std::string_view& rest, char*& out) {
  char quote = 0;
  while (!rest.empty() && (quote != 0 || !absl::ascii_isspace(rest[0]))) {
    const char next = rest[0];
    rest.remove_prefix(1);
    if (quote != 0 && next == quote) return rest.empty() || absl::ascii_isspace(rest[0]);
    if (quote == 0 && (next == '"' || next == '\'')) {
      quote = next;
    } else if (next == '\\' && !rest.empty() && (quote == '"' || (quote != 0 && rest[0] == '\''))) {
      *out++ = TakeEscape(rest);
    } else {
      *out++ = next;
    }
  }
  return quote == 0;
}

}  // namespace

std::optional<int64_t> ParseInteger(std::string_view text) {
  int64_t number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  if (error != std::errc() || end != text.end()) return std::nullopt;
  if (text.size() > 1 && text[text[0] == '-' ? 1 : 0] == '0') return std::nullopt;
  return number;
}

absl::StatusOr<int64_t> IntegerArgument(std::string_view text) {
  if (const std::optional<int64_t> number = ParseInteger(text)) return *number;
  return InvalidArgument("value is not an integer or out of range");
}

absl::Status SyntaxError() { return InvalidArgument("syntax error"); }

bool Is(std::string_view text, std::string_view word) {
  return std::ranges::equal(text, word, {}, [](char c) { return absl::ascii_tolower(c); });
}

absl::StatusOr<size_t> Parser::Parse(std::span<char> input, const Limits& limits) {
  const std::string_view text(input.data(), input.size());
  if (position_ == 0) {
    if (arguments_.capacity() > kKeptArguments) *this = {};
    arguments_.clear();
    places_.clear();
    if (text.empty()) return 0;
    if (text[0] != '*') return ParseInline(input, limits);
    WEIR_ASSIGN_OR_RETURN(position_, ParseLength(text, '*', missing_));
    if (position_ == 0) return 0;
    if (std::cmp_greater(missing_, limits.arguments)) {
      return ProtocolError(
          fmt::format("invalid multibulk length; the limit is {}", limits.arguments));
    }
  }
  for (; missing_ > 0; --missing_) {
    int64_t length = 0;
    WEIR_ASSIGN_OR_RETURN(const size_t start, ParseLength(text, '$', length));
    if (start == 0) return 0;
    if (length < 0) return ProtocolError("invalid bulk length");
    const size_t end = start + length;
    if (end > limits.bytes) {
      return ProtocolError(
          fmt::format("invalid bulk length; a command may have {}", FormatBytes(limits.bytes)));
    }
    if (end + 2 > text.size()) return 0;
    if (text.substr(end, 2) != "\r\n") return ProtocolError("expected CRLF after a bulk string");
    places_.emplace_back(start, length);
    position_ = end + 2;
  }
  for (const auto& [offset, size] : places_) arguments_.push_back(text.substr(offset, size));
  return std::exchange(position_, 0);
}

absl::StatusOr<size_t> Parser::ParseLength(std::string_view input, char type,
                                           int64_t& length) const {
  constexpr size_t kLongest = 32;
  const std::string_view line = input.substr(position_, kLongest);
  if (line.empty()) return 0;
  if (line[0] != type) return ProtocolError(fmt::format("expected '$', got '{}'", line[0]));
  const size_t end = std::ranges::find(line, '\n') - line.begin();
  if (end == line.size() && end < kLongest) return 0;
  const std::optional<int64_t> number = end < kLongest && line[end - 1] == '\r'
                                            ? ParseInteger(line.substr(1, end - 2))
                                            : std::nullopt;
  if (!number)
    return ProtocolError(type == '*' ? "invalid multibulk length" : "invalid bulk length");
  length = *number;
  return position_ + end + 1;
}

absl::StatusOr<size_t> Parser::ParseInline(std::span<char> input, const Limits& limits) {
  const size_t longest = std::min(kMaxLineBytes, limits.bytes);
  std::string_view rest(input.data(), std::min(input.size(), longest));
  const size_t end = rest.find('\n');
  if (end == std::string_view::npos) {
    if (rest.size() == longest) return ProtocolError("too big inline request");
    return 0;
  }
  rest = rest.substr(0, end);
  for (char* out = input.data(); !rest.empty();) {
    if (absl::ascii_isspace(rest[0])) {
      rest.remove_prefix(1);
      continue;
    }
    const char* const word = out;
    if (!TakeWord(rest, out)) return ProtocolError("unbalanced quotes in request");
    arguments_.emplace_back(word, out - word);
  }
  return end + 1;
}

}  // namespace weir::redis
