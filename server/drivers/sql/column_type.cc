#include "server/drivers/sql/column_type.h"

#include <arpa/inet.h>

#include <algorithm>
#include <array>
#include <charconv>

#include "absl/strings/ascii.h"
#include "absl/strings/str_join.h"
#include "base/status.h"
#include "base/utf8.h"
#include "server/drivers/sql/numbers.h"
#include "server/drivers/sql/numeral.h"

namespace weir::sql {
namespace {

Schema::Spelling AsSpelled(std::string_view given, absl::StatusOr<std::string> own) {
  WEIR_RETURN_IF_ERROR(own.status());
  return given == *own ? std::nullopt : std::optional(*std::move(own));
}

absl::Status CheckText(std::string_view text, const ColumnType& type) {
  size_t characters = 0;
  for (size_t at = 0; at < text.size(); ++characters) {
    if (text[at] == '\0') return InvalidArgument("it has a NUL byte at offset {}", at);
    const size_t size = Utf8CharacterSize(text.substr(at));
    if (size == 0) return InvalidArgument("it is not UTF-8 at offset {}", at);
    at += size;
  }
  const size_t length = type.unicode ? characters : text.size();
  if (length <= type.max_length) return absl::OkStatus();
  return InvalidArgument("it has {} {}", length, type.unicode ? "characters" : "bytes");
}

absl::Status CheckJson(std::string_view text, const ColumnType& type) {
  WEIR_RETURN_IF_ERROR(CheckText(text, type));
  if (!type.unicode && text.find("\\u") != std::string_view::npos) {
    return InvalidArgument("a \\u escape needs a database whose encoding is UTF8");
  }
  return CheckJsonb(text);
}

// Takes PostgreSQL's forms: optional braces, and a hyphen after any group of four digits.
Schema::Spelling SpellUuid(std::string_view text) {
  const bool braced = text.starts_with('{') && text.ends_with('}');
  std::string_view rest = braced ? text.substr(1, text.size() - 2) : text;
  std::string own;
  for (int group = 0; group < 8; ++group) {
    if (group > 0 && rest.starts_with('-')) rest.remove_prefix(1);
    const std::string_view digits = rest.substr(0, 4);
    if (std::ranges::count_if(digits, absl::ascii_isxdigit) != 4) break;
    if (group >= 2 && group <= 5) own += '-';
    for (const char digit : digits) own += absl::ascii_tolower(digit);
    rest.remove_prefix(4);
  }
  if (own.size() != 36 || !rest.empty()) return InvalidArgument("it is not a UUID");
  return AsSpelled(text, own);
}

Schema::Spelling SpellNumberlike(std::string_view text, const ColumnType& type) {
  WEIR_ASSIGN_OR_RETURN(const std::optional<Number> number, ParseNumeral(text, type.bits));
  if (number) return AsSpelled(text, FormatNumber(*number));
  if (type.strict) return InvalidArgument("it is not a decimal number");
  return std::nullopt;
}

absl::StatusOr<std::string> SpellBoolean(std::string_view text) {
  const std::string word = absl::AsciiStrToLower(std::string(text.substr(0, 6)));
  const auto is_any = [&](std::array<std::string_view, 6> words) {
    return std::ranges::count(words, word) > 0;
  };
  if (is_any({"true", "t", "yes", "y", "on", "1"})) return "true";
  if (is_any({"false", "f", "no", "n", "off", "0"})) return "false";
  return InvalidArgument("it is neither true nor false");
}

absl::Status CheckLabel(std::string_view text, const std::vector<std::string>& labels) {
  constexpr size_t kLabelsShown = 12;
  if (std::ranges::count(labels, text) > 0) return absl::OkStatus();
  const auto end = labels.begin() + static_cast<ptrdiff_t>(std::min(labels.size(), kLabelsShown));
  return InvalidArgument("at start-up its labels were {}{}",
                         absl::StrJoin(labels.begin(), end, ", "),
                         end == labels.end() ? "" : ", ...");
}

absl::StatusOr<std::string> SpellAddress(std::string_view text) {
  const size_t slash = std::min(text.find('/'), text.size());
  const std::string host(text.substr(0, slash));
  const int family = host.find(':') == std::string::npos ? AF_INET : AF_INET6;
  const unsigned all = family == AF_INET ? 32 : 128;
  unsigned bits = all;
  in6_addr bytes{};
  const auto has_length = [&] {
    const auto [end, error] = std::from_chars(text.begin() + slash + 1, text.end(), bits);
    return error == std::errc() && end == text.end() && bits <= all;
  };
  if (host.find('\0') != std::string::npos || ::inet_pton(family, host.c_str(), &bytes) != 1 ||
      (slash < text.size() && !has_length())) {
    return InvalidArgument("it is not an IP address, like 192.0.2.1 or 2001:db8::/32");
  }
  std::array<char, INET6_ADDRSTRLEN> own{};
  ::inet_ntop(family, &bytes, own.data(), own.size());
  return bits == all ? own.data() : fmt::format("{}/{}", own.data(), bits);
}

absl::StatusOr<std::string> SpellHex(std::string_view text) {
  if (text.starts_with("\\x") && text.size() % 2 == 0 &&
      std::ranges::all_of(text.substr(2), absl::ascii_isxdigit)) {
    return absl::AsciiStrToLower(std::string(text));
  }
  return InvalidArgument("in a row, bytes are written as \\x and two hex digits for each");
}

Schema::Spelling AsGiven(const absl::Status& status) {
  if (status.ok()) return std::nullopt;
  return status;
}

}  // namespace

std::string_view ColumnType::Name() const {
  static constexpr std::array kNames = {"bytes",     "text",       "integer", "uuid",     "json",
                                        "timestamp", "numberlike", "decimal", "float",    "boolean",
                                        "date",      "localtime",  "enum",    "jsontext", "address",
                                        "hex",       "other"};
  return kNames[static_cast<size_t>(kind)];
}

Schema::Spelling ColumnType::Spell(std::string_view bytes) const {
  switch (kind) {
    case Kind::kText:
    case Kind::kOther:
      return AsGiven(CheckText(bytes, *this));
    case Kind::kInteger:
    case Kind::kDecimal:
    case Kind::kFloat:
      return AsSpelled(bytes, SpellNumber(bytes, *this));
    case Kind::kUuid:
      return SpellUuid(bytes);
    case Kind::kJson:
    case Kind::kJsonText:
      return AsGiven(CheckJson(bytes, *this));
    case Kind::kTimestamp:
      return AsSpelled(bytes, SpellTimestamp(bytes, resolution));
    case Kind::kLocalTime:
      return AsSpelled(bytes, SpellLocalTime(bytes, resolution));
    case Kind::kDate:
      return AsSpelled(bytes, SpellDate(bytes));
    case Kind::kBoolean:
      return AsSpelled(bytes, SpellBoolean(bytes));
    case Kind::kEnum:
      return AsGiven(CheckLabel(bytes, labels));
    case Kind::kAddress:
      return AsSpelled(bytes, SpellAddress(bytes));
    case Kind::kHex:
      return AsSpelled(bytes, SpellHex(bytes));
    case Kind::kNumberlike:
      return SpellNumberlike(bytes, *this);
    default:
      return std::nullopt;
  }
}

}  // namespace weir::sql
