#include "server/drivers/sql/column_type.h"

#include <algorithm>
#include <array>
#include <charconv>

#include "absl/strings/ascii.h"
#include "base/status.h"
#include "base/utf8.h"
#include "server/drivers/sql/numeral.h"

namespace weir::sql {
namespace {

Schema::Spelling Respelled(std::string_view given, std::string_view own) {
  if (given == own) return std::nullopt;
  return std::string(own);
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

Schema::Spelling SpellInteger(std::string_view text, int bits) {
  const bool plus = text.starts_with('+') && !text.starts_with("+-");
  int64_t number = 0;
  const auto [end, error] = std::from_chars(text.begin() + (plus ? 1 : 0), text.end(), number);
  if (error == std::errc::invalid_argument || end != text.end()) {
    return InvalidArgument("it is not a decimal integer");
  }
  const int64_t most = INT64_MAX >> (64 - bits);
  if (error != std::errc() || number > most || number < -most - 1) {
    return InvalidArgument("it is not between {} and {}", -most - 1, most);
  }
  return Respelled(text, std::to_string(number));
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
  return Respelled(text, own);
}

Schema::Spelling SpellNumberlike(std::string_view text, const ColumnType& type) {
  WEIR_ASSIGN_OR_RETURN(const std::optional<Number> number, ParseNumeral(text, type.bits));
  if (number) return Respelled(text, FormatNumber(*number));
  if (type.strict) return InvalidArgument("it is not a decimal number");
  return std::nullopt;
}

Schema::Spelling AsGiven(const absl::Status& status) {
  if (status.ok()) return std::nullopt;
  return status;
}

}  // namespace

std::string_view ColumnType::Name() const {
  static constexpr std::array kNames = {"bytes", "text",      "integer",   "uuid",
                                        "json",  "timestamp", "numberlike"};
  return kNames[static_cast<size_t>(kind)];
}

Schema::Spelling ColumnType::Spell(std::string_view bytes) const {
  switch (kind) {
    case Kind::kText:
      return AsGiven(CheckText(bytes, *this));
    case Kind::kInteger:
      return SpellInteger(bytes, bits);
    case Kind::kUuid:
      return SpellUuid(bytes);
    case Kind::kJson:
      return AsGiven(CheckJson(bytes, *this));
    case Kind::kTimestamp: {
      WEIR_ASSIGN_OR_RETURN(const std::string own, SpellTimestamp(bytes, resolution));
      return Respelled(bytes, own);
    }
    case Kind::kNumberlike:
      return SpellNumberlike(bytes, *this);
    default:
      return std::nullopt;
  }
}

}  // namespace weir::sql
