#include "server/redis/reply.h"

#include <algorithm>
#include <array>
#include <charconv>

#include "base/status.h"

namespace weir::redis {
namespace {

constexpr size_t kMaxSimpleBytes = 4096;

std::string_view PrefixOf(Cause cause) {
  switch (cause) {
    case Cause::kStarting:
      return "LOADING";
    case Cause::kReadOnly:
      return "READONLY";
    case Cause::kWrongKind:
      return "WRONGTYPE";
    case Cause::kSeveralPartitions:
      return "CROSSSLOT";
    default:
      return "ERR";
  }
}

}  // namespace

// The cache's own words for the wrong kind of store name gRPC's methods.
void Reply::Error(const absl::Status& error) {
  const Cause cause = CauseOf(error);
  Error(fmt::format("{} {}", PrefixOf(cause),
                    cause != Cause::kWrongKind
                        ? MessageOf(error)
                        : "Operation against a key holding the wrong kind of value: a store with "
                          "`columns` holds hashes, and any other holds strings"));
}

void Reply::Bulk(std::string_view bytes) {
  if (full()) return;
  Number('$', std::ssize(bytes));
  out_ += bytes;
  out_ += "\r\n";
}

void Reply::Text(std::string_view text) {
  if (!resp3_) return Bulk(text);
  out_ += fmt::format("={}\r\ntxt:{}\r\n", text.size() + 4, text);
}

// A line break from a client's text would begin another reply.
void Reply::Line(char type, std::string_view text) {
  out_ += type;
  std::ranges::replace_copy_if(
      text.substr(0, kMaxSimpleBytes), std::back_inserter(out_),
      [](char c) { return c == '\r' || c == '\n'; }, ' ');
  out_ += "\r\n";
}

void Reply::Number(char type, int64_t number) {
  std::array<char, 24> line = {type};
  char* end = std::to_chars(&line[1], &line[22], number).ptr;
  *end++ = '\r';
  *end++ = '\n';
  out_.append(line.data(), end - line.data());
}

}  // namespace weir::redis
