#include "server/frontend/tokens.h"

#include <openssl/crypto.h>
#include <openssl/sha.h>

#include <algorithm>

#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "base/utf8.h"

namespace weir {
namespace {

constexpr size_t kMinTokenBytes = 16;
constexpr size_t kMaxTokens = 1000;

// Gives the words before a comment.
std::vector<std::string> WordsOf(std::string_view line) {
  std::vector<std::string> words =
      absl::StrSplit(std::string(line), absl::ByAnyChar(" \t"), absl::SkipEmpty());
  const auto comment = std::ranges::find_if(words, [](auto& word) { return word[0] == '#'; });
  words.erase(comment, words.end());
  return words;
}

Access ParseAccess(std::string word) {
  std::ranges::replace(word, '-', '_');
  if (word == "read_only") return Access::kRead;
  return word == "read_write" ? Access::kWrite : Access::kNone;
}

}  // namespace

Tokens::Digest Tokens::DigestOf(std::string_view token) {
  Digest digest{};
  SHA256(reinterpret_cast<const unsigned char*>(token.data()), token.size(), digest.data());
  return digest;
}

absl::StatusOr<Tokens> Tokens::Parse(const CredentialFile& file) {
  const std::string text =
      file.text.substr(file.text.starts_with(kByteOrderMark) ? kByteOrderMark.size() : 0);
  const std::vector<std::string> lines =
      absl::StrSplit(absl::StrReplaceAll(text, {{"\r\n", "\n"}}), absl::ByAnyChar("\r\n"));
  Tokens tokens;
  for (size_t i = 0; i < lines.size(); ++i) {
    const absl::Status status = tokens.AddLine(lines[i]);
    if (!status.ok()) return Annotate(status, fmt::format("{}:{}", file.path, i + 1));
  }
  if (tokens.grants_.empty()) return InvalidArgument("{} holds no token", file.path);
  return tokens;
}

// The access comes last, so that a line that was cut short never passes for a shorter token.
absl::Status Tokens::AddLine(std::string_view line) {
  const std::vector<std::string> words = WordsOf(line);
  if (words.empty()) return absl::OkStatus();
  const Access access = words.size() == 2 ? ParseAccess(words[1]) : Access::kNone;
  if (access == Access::kNone) {
    return InvalidArgument("write `TOKEN read_only` or `TOKEN read_write`");
  }
  if (!IsToken(words[0]) || words[0].size() < kMinTokenBytes) {
    return InvalidArgument(
        "a token is {} to 4096 characters of printable ASCII; `openssl rand -hex 32` makes one",
        kMinTokenBytes);
  }
  const Digest digest = DigestOf(words[0]);
  if (AccessOf(digest) != Access::kNone) return InvalidArgument("an earlier line has this token");
  if (grants_.size() == kMaxTokens) return InvalidArgument("there are over {} tokens", kMaxTokens);
  grants_.push_back({digest, access});
  return absl::OkStatus();
}

Access Tokens::AccessOf(const Digest& digest) const {
  unsigned access = 0;
  for (const Grant& grant : grants_) {
    const bool same = CRYPTO_memcmp(grant.digest.data(), digest.data(), digest.size()) == 0;
    access |= static_cast<unsigned>(same) * static_cast<unsigned>(grant.access);
  }
  return static_cast<Access>(access);
}

Watched<Tokens> WatchTokens(const ServerSecurity& security) {
  return {"auth.tokens_file", {security.tokens_file}, [](const Watched<Tokens>::Files& files) {
            return Tokens::Parse(files.front());
          }};
}

}  // namespace weir
