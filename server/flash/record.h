#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "base/item.h"
#include "base/time.h"

// The bytes of the flash tier's records; see docs/flash.md. Pure.

namespace weir::flash {

// Covers the file, the restart point, and the hashes that a saved index holds.
inline constexpr uint32_t kVersion = 2;
constexpr bool IsKnownVersion(uint32_t version) { return version >= 1 && version <= kVersion; }

inline constexpr size_t kAlignment = 8;  // Of every record's position and size.

// Where a record is. A position counts all bytes ever appended, so none is used twice.
struct Location {
  uint64_t end() const { return position + size; }

  uint64_t position = 0;
  uint32_t size = 0;

  friend bool operator==(const Location&, const Location&) = default;
};

// A record whose position is not yet known. Its checksum covers that and the salt, so nothing
// that an earlier run or an earlier turn of the ring has left can pass for it.
class Record {
 public:
  Record(std::string_view payload, uint64_t salt);

  size_t size() const { return bytes_.size(); }
  std::string_view BytesAt(uint64_t position);

 private:
  std::string bytes_;
  uint64_t checksum_;
};

// The payload with its padding. Empty unless these are the bytes of a record made for that place.
std::optional<std::string_view> PayloadOf(std::string_view record, uint64_t salt,
                                          uint64_t position);

// What a store held at some time.
struct Copy {
  uint8_t store = 0;
  Item item;
  Duration as_of{};  // On a clock of the caller's, which goes on from run to run.
};

std::string Encode(const Copy& copy);
std::optional<Copy> DecodeCopy(std::string_view payload);
// Of the record that would hold a copy of the item.
size_t RecordSizeOf(const Item& item);

}  // namespace weir::flash
