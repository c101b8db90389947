#include "server/redis/pattern.h"

#include <algorithm>
#include <charconv>

#include "base/status.h"

namespace weir::redis {
namespace {

constexpr size_t kMaxPatternBytes = 4096;

uint8_t TakeByte(std::string_view& text) {
  const auto byte = static_cast<uint8_t>(text[0]);
  text.remove_prefix(1);
  return byte;
}

// Removes what follows an opening bracket, and says whether `byte` is in that set.
bool TakeSet(std::string_view& pattern, uint8_t byte) {
  const bool negated = pattern.starts_with('^');
  if (negated) pattern.remove_prefix(1);
  bool found = false;
  while (!pattern.empty()) {
    const uint8_t first = TakeByte(pattern);
    if (first == ']') break;
    if (first == '\\' && !pattern.empty()) {
      found |= TakeByte(pattern) == byte;
    } else if (pattern.size() >= 2 && pattern[0] == '-') {
      pattern.remove_prefix(1);
      const uint8_t last = TakeByte(pattern);
      found |= std::min(first, last) <= byte && byte <= std::max(first, last);
    } else {
      found |= first == byte;
    }
  }
  return found != negated;
}

// Removes what stands for one byte, and says whether `byte` is such.
bool TakeOne(std::string_view& pattern, uint8_t byte) {
  const uint8_t first = TakeByte(pattern);
  if (first == '[') return TakeSet(pattern, byte);
  return first == '?' || (first == '\\' && !pattern.empty() ? TakeByte(pattern) : first) == byte;
}

}  // namespace

absl::StatusOr<Pattern> Pattern::Parse(std::string_view text) {
  if (text.size() > kMaxPatternBytes)
    return InvalidArgument("a pattern may have {} bytes", kMaxPatternBytes);
  Pattern pattern;
  pattern.text_ = text;
  return pattern;
}

// After a mismatch only the last star needs to take more, so the time is never exponential.
bool Pattern::Matches(std::string_view bytes) const {
  std::string_view pattern = text_;
  std::optional<std::pair<std::string_view, std::string_view>> after_star;
  while (!bytes.empty()) {
    if (pattern.starts_with('*')) {
      pattern.remove_prefix(1);
      after_star = {pattern, bytes};
    } else if (pattern.empty() || !TakeOne(pattern, TakeByte(bytes))) {
      if (!after_star) return false;
      after_star->second.remove_prefix(1);
      std::tie(pattern, bytes) = *after_star;
    }
  }
  return pattern.find_first_not_of('*') == std::string_view::npos;
}

absl::StatusOr<ScanOptions> ScanOptions::Parse(Arguments words, bool takes_type) {
  ScanOptions options;
  for (; words.size() >= 2; words = words.subspan(2)) {
    if (Is(words[0], "match")) {
      WEIR_ASSIGN_OR_RETURN(options.pattern, Pattern::Parse(words[1]));
    } else if (Is(words[0], "count")) {
      WEIR_ASSIGN_OR_RETURN(const int64_t count, IntegerArgument(words[1]));
      if (count < 1) return SyntaxError();
      options.count = count;
    } else if (takes_type && Is(words[0], "type")) {
      options.type = words[1];
    } else {
      break;
    }
  }
  if (!words.empty()) return SyntaxError();
  return options;
}

absl::StatusOr<uint64_t> ParseCursor(std::string_view text) {
  uint64_t cursor = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), cursor);
  if (error != std::errc() || end != text.end()) return InvalidArgument("invalid cursor");
  return cursor;
}

}  // namespace weir::redis
