#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"

namespace weir::redis {

// The first is the command's name.
using Arguments = std::span<const std::string_view>;

// Reads an integer as Redis does: with no plus sign, leading zero or space.
std::optional<int64_t> ParseInteger(std::string_view text);
// This is the same, with Redis's error.
absl::StatusOr<int64_t> IntegerArgument(std::string_view text);

absl::Status SyntaxError();

// Says whether `text` is `word`, which is in lower case, whatever its own case.
bool Is(std::string_view text, std::string_view word);

// Splits what a client sends into commands, each an array of bulk strings or an inline line. It
// sets no memory aside for a length that has only been declared.
class Parser {
 public:
  static constexpr size_t kMaxLineBytes = size_t{64} << 10;

  struct Limits {
    size_t arguments;
    size_t bytes;
  };

  // Gives the size of the command at the start of `input`, or 0 if more must come first. The next
  // call must then have the same bytes and more, though they may have moved. An inline command is
  // unescaped in place. Nothing can be parsed after an error.
  absl::StatusOr<size_t> Parse(std::span<char> input, const Limits& limits);

  // These point into the input of the last whole command. A blank line has none.
  Arguments arguments() const { return arguments_; }

  size_t held_bytes() const { return 16 * (places_.capacity() + arguments_.capacity()); }

 private:
  absl::StatusOr<size_t> ParseInline(std::span<char> input, const Limits& limits);
  // Reads a line such as "$5" at `position_`. It gives where the next line begins, or 0.
  absl::StatusOr<size_t> ParseLength(std::string_view input, char type, int64_t& length) const;

  size_t position_ = 0;                            // So much of the command has been parsed.
  int64_t missing_ = 0;                            // So many of its arguments have not.
  std::vector<std::pair<size_t, size_t>> places_;  // Each is an argument's offset and size.
  std::vector<std::string_view> arguments_;
};

}  // namespace weir::redis
