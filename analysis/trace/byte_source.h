#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"

namespace weir {

// How much of a file has been read, in its own (compressed) bytes.
struct ReadPosition {
  uint64_t done = 0;
  uint64_t total = 0;  // 0 for a pipe.
};

// Bytes that are read once, from start to end.
class ByteSource {
 public:
  virtual ~ByteSource() = default;

  // Fills the start of `buffer`, which is not empty, and returns how much. 0 only at the end.
  virtual absl::StatusOr<size_t> Read(std::span<char> buffer) = 0;
  virtual ReadPosition Position() const = 0;
};

// A file or a pipe; "-" is standard input.
absl::StatusOr<std::unique_ptr<ByteSource>> OpenByteSource(const std::string& path);

std::unique_ptr<ByteSource> MemoryByteSource(std::string bytes);

class Input;

// What `input` holds, decompressed if it starts as gzip or zstd does.
absl::StatusOr<Input> Decompress(Input input);

// For a file that starts with `head`: what it is and how to convert it, or empty if not known.
std::string_view UnsupportedEncoding(std::string_view head);

}  // namespace weir
