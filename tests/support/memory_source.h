#pragma once

#include <memory>
#include <string>

#include "analysis/trace/input.h"

namespace weir {

class MemorySource final : public ByteSource {
 public:
  explicit MemorySource(std::string bytes) : bytes_(std::move(bytes)) {}

  absl::StatusOr<size_t> Read(std::span<char> buffer) override {
    const size_t count = bytes_.copy(buffer.data(), buffer.size(), done_);
    done_ += count;
    return count;
  }
  ReadPosition Position() const override { return {.done = done_, .total = bytes_.size()}; }

 private:
  const std::string bytes_;
  size_t done_ = 0;
};

inline std::unique_ptr<ByteSource> MemoryByteSource(std::string bytes) {
  return std::make_unique<MemorySource>(std::move(bytes));
}

}  // namespace weir
