#pragma once

#include <optional>
#include <span>
#include <string_view>

#include "analysis/trace/ttl_change.h"
#include "base/time.h"

namespace weir {

// Describes a Redis command that writes its key with a TTL, or changes the TTL alone.
struct RedisTtl {
  TtlChange change;
  bool reads = false;  // It looks at the key first.
};

// `command` is a name and its arguments, and `now` is its Unix time. Gives nothing if the command
// says nothing of a TTL, or if its TTL is not a number.
std::optional<RedisTtl> TtlOfRedisCommand(std::span<const std::string_view> command, Duration now);

}  // namespace weir
