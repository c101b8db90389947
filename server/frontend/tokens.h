#pragma once

#include <array>
#include <cstdint>
#include <string_view>
#include <vector>

#include "server/frontend/watched.h"
#include "transport/options.h"

namespace weir {

// Says what a call may do, or what a method needs. Each includes those before it.
enum class Access : uint8_t { kNone, kRead, kWrite };

// Holds the bearer tokens that a daemon accepts.
class Tokens {
 public:
  // Tokens are compared as SHA-256 digests, so that not even their lengths show in the time taken.
  using Digest = std::array<unsigned char, 32>;
  static Digest DigestOf(std::string_view token);

  // Reads lines of "TOKEN read_only" or "TOKEN read_write". An error shows no word of the file.
  static absl::StatusOr<Tokens> Parse(const CredentialFile& file);

  // Takes as long whichever token matches, and however much of one does.
  Access AccessOf(const Digest& digest) const;

 private:
  struct Grant {
    Digest digest;
    Access access;
  };

  absl::Status AddLine(std::string_view line);

  std::vector<Grant> grants_;
};

Watched<Tokens> WatchTokens(const ServerSecurity& security);

}  // namespace weir
