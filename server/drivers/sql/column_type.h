#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "server/keyspace/schema.h"

namespace weir::sql {

// This says what a column can hold. It accepts only what the database is sure to take.
struct ColumnType {
  enum class Kind : uint8_t {
    kBytes,
    kText,        // It is UTF-8 without NUL.
    kInteger,     // It is spelled in decimal, with no "+" or leading zero.
    kUuid,        // It is spelled in lower case, as 8-4-4-4-12 digits.
    kJson,        // This is PostgreSQL's jsonb.
    kTimestamp,   // It is spelled as RFC 3339, in UTC.
    kNumberlike,  // SQLite's REAL and NUMERIC take any bytes, and convert numerals.
  };

  // These are as Schema's methods. An error says only what is wrong with `bytes`.
  Schema::Spelling Spell(std::string_view bytes) const;
  bool Rewrites() const {
    return kind == Kind::kJson || kind == Kind::kTimestamp || kind == Kind::kNumberlike;
  }
  // Gives the name of its kind.
  std::string_view Name() const;

  Kind kind = Kind::kBytes;
  int bits = 64;                 // Its integers have so many, also in a kNumberlike.
  size_t max_length = SIZE_MAX;  // A text has at most so many characters.
  bool unicode = true;           // If not, the database takes each byte for a character.
  bool strict = false;           // If so, a kNumberlike takes only numerals.
  int64_t resolution = 1;        // A timestamp is rounded to so many microseconds.
};

// Fails with INVALID_ARGUMENT, saying why, unless PostgreSQL is sure to take `text` as jsonb. It
// must have no NUL byte.
absl::Status CheckJsonb(std::string_view text);

// Gives what a timestamptz column would give back for `text`: RFC 3339 in UTC, rounded as
// PostgreSQL rounds to a multiple of `resolution` microseconds.
//
// Fails with INVALID_ARGUMENT unless `text` means the same in every session (RFC 3339, the form
// that PostgreSQL prints, "infinity" or "-infinity"), and the result has a year from 1 to 9999.
absl::StatusOr<std::string> SpellTimestamp(std::string_view text, int64_t resolution);

}  // namespace weir::sql
