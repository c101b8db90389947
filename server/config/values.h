#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/status.h"
#include "base/time.h"

// These parse single values. An error shows the text only through Quote(), so that Section can hide
// one that came from a variable.

namespace weir::config {

using Words = std::vector<std::string_view>;

// Gives the candidate that `word` is most likely a misspelling of, if any is close.
std::optional<std::string_view> Nearest(std::string_view word, const Words& candidates);

// It has letters, digits and "_", and no digit first.
bool IsIdentifier(std::string_view text);
// It has 1 to kMaxStoreNameBytes of letters, digits, "_" and "-", and no "-" first.
bool IsPlainName(std::string_view text);
// It ignores case.
bool IsAnyOf(std::string_view text, const Words& words);

// Adds `more` to the message of a parser's error.
template <typename Value>
absl::StatusOr<Value> WithHint(absl::StatusOr<Value> parsed, std::string_view more) {
  if (parsed.ok()) return parsed;
  return InvalidArgument("{}{}", MessageOf(parsed.status()), more);
}

struct Size {
  absl::StatusOr<uint64_t> operator()(std::string_view text) const;
  uint64_t least = 0;
  uint64_t most = 0;
};

struct Count {
  absl::StatusOr<uint64_t> operator()(std::string_view text) const;
  uint64_t least = 0;
  uint64_t most = 0;
};

struct Period {
  absl::StatusOr<Duration> operator()(std::string_view text) const;
  Duration least{};
  Duration most = kNever;
};

// Gives the index of the name, ignoring case.
absl::StatusOr<size_t> ParseName(std::string_view text, const Words& names);

template <typename Value>
struct Choice {
  absl::StatusOr<Value> operator()(std::string_view text) const {
    Words names;
    for (const auto& option : options) names.push_back(option.first);
    WEIR_ASSIGN_OR_RETURN(const size_t index, ParseName(text, names));
    return options[index].second;
  }
  std::vector<std::pair<std::string_view, Value>> options;
};

// Takes true, yes or on, and false, no or off.
absl::StatusOr<bool> ParseFlag(std::string_view text);
absl::StatusOr<double> ParsePrice(std::string_view text);
absl::StatusOr<std::string> ParsePath(std::string_view text);
// Takes a name, or an IP address. It is not looked up.
absl::StatusOr<std::string> ParseHostName(std::string_view text);
// Takes "HOST:PORT".
absl::StatusOr<std::string> ParseTcpAddress(std::string_view text);
// Takes that, or "unix:PATH".
absl::StatusOr<std::string> ParseListenAddress(std::string_view text);

}  // namespace weir::config
