#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "base/time.h"

namespace weir {

// The guess where a trace gives no size.
inline constexpr uint64_t kDefaultTraceSize = 1024;
inline constexpr uint64_t kMaxTraceSize = uint64_t{1} << 43;
inline constexpr size_t kMaxTraceKeyBytes = size_t{64} << 10;

// A deletion is a write.
enum class TraceOp : uint8_t { kRead, kWrite };

struct TraceRequest {
  // Since the first request; never decreases. Either all requests of a trace have one or none does.
  std::optional<Duration> time;
  TraceOp op = TraceOp::kRead;
  std::string_view key;      // Any bytes, at least one. Valid until the next request is read.
  uint32_t offset_unit = 1;  // Where the key ends in an offset: the bytes that it counts by.
  uint64_t size = kDefaultTraceSize;  // Bytes; may be 0.
  bool sized = false;                 // If not, `size` is a guess: prefer the key's last size.
};

}  // namespace weir
