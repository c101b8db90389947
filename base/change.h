#pragma once

#include <array>
#include <optional>
#include <string>
#include <string_view>

#include "base/coding.h"

// A list of changes is one string, so that it travels as a value does. An UpdateRow carries one. A
// GetRow names the columns that it wants in one, and a row is answered as the changes that set it.

namespace weir {

// A list from a client has at most so many.
inline constexpr size_t kMaxChanges = 1024;

// Says what is done to one column of a row. It does not own its bytes.
struct Change {
  enum class Kind : uint8_t { kSet, kAdd, kMax, kMin, kClear };

  std::string_view KindName() const {
    return std::array{"set", "add", "max", "min", "clear"}[static_cast<size_t>(kind)];
  }

  std::string_view column;
  std::string_view text;
  Kind kind = Kind::kSet;
};

inline void AppendChange(std::string& list, const Change& change) {
  PutNumber<Change::Kind>(list, change.kind);
  PutBytes<uint32_t>(list, change.column);
  PutBytes<uint32_t>(list, change.text);
}

// Removes the first change from `list`. It gives nothing at the end.
inline std::optional<Change> TakeChange(std::string_view& list) {
  Decoder in(list);
  const auto kind = static_cast<Change::Kind>(in.TakeNumber<uint8_t>());
  const Change change{in.TakeBytes<uint32_t>(), in.TakeBytes<uint32_t>(), kind};
  list = in.rest();
  return in.ok() && kind <= Change::Kind::kClear ? std::optional(change) : std::nullopt;
}

}  // namespace weir
