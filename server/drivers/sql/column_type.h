#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "server/keyspace/schema.h"

namespace weir::sql {

// What a column can hold. It accepts only what the database is sure to take.
struct ColumnType {
  enum class Kind : uint8_t {
    kBytes,
    kText,        // UTF-8 without NUL.
    kInteger,     // Spelled in decimal, with no "+" or leading zero.
    kUuid,        // Spelled in lower case, as 8-4-4-4-12 digits.
    kJson,        // PostgreSQL's jsonb.
    kTimestamp,   // Spelled as RFC 3339, in UTC.
    kNumberlike,  // SQLite's REAL and NUMERIC: any bytes, but a numeral becomes a number.
  };

  // As Schema's methods. An error says only what is wrong with `bytes`.
  Schema::Spelling Spell(std::string_view bytes) const;
  bool Rewrites() const {
    return kind == Kind::kJson || kind == Kind::kTimestamp || kind == Kind::kNumberlike;
  }
  // Of its kind.
  std::string_view Name() const;

  Kind kind = Kind::kBytes;
  int bits = 64;                 // Of an integer, and of the integers of a kNumberlike.
  size_t max_length = SIZE_MAX;  // Of a text, in characters.
  bool unicode = true;           // If not, the database takes each byte for a character.
  bool strict = false;           // A kNumberlike that takes only numerals.
  int64_t resolution = 1;        // Of a timestamp, in microseconds.
};

}  // namespace weir::sql
