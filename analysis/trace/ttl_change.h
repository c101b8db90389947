#pragma once

#include <cstdint>

namespace weir {

// Says what a write does to its key's deadline. The default is a plain write, which clears it.
struct TtlChange {
  // A longer TTL counts as this one, of 139 years.
  static constexpr uint64_t kMaxMilliseconds = uint64_t{1} << 42;

  enum class Rule : uint8_t {
    kReplace,
    kKeep,    // The TTL applies only if the key has no deadline.
    kDelete,  // The write removes the key.
    // These are Redis's EXPIRE and its conditions. They do nothing to a missing key.
    kExpire,
    kExpireIfNone,
    kExpireIfSet,
    kExpireIfLater,
    kExpireIfSooner,
  };
  static constexpr uint64_t kRules = 8;

  uint64_t milliseconds = 0;  // They count from the request, and 0 means never.
  Rule rule = Rule::kReplace;

  bool needs_key() const { return rule >= Rule::kExpire; }
  bool operator==(const TtlChange&) const = default;
};

}  // namespace weir
