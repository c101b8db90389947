#pragma once

#include <atomic>
#include <cstddef>
#include <span>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/status/status.h"
#include "base/mutex.h"

namespace weir {

// Keeps account of the memory that calls hold, with a hard limit. Thread-safe.
//
// The last eighth is for small calls, so that those go on while large ones are refused.
class RequestMemory {
 public:
  static constexpr size_t kSmallShare = size_t{32} << 10;
  // A smaller value is counted for each answer that has it, which spares the answer a lock.
  static constexpr size_t kMinPinnedBytes = size_t{128} << 10;

  // Counts what one call or message holds, and returns it when destroyed. One thread uses it.
  class Share {
   public:
    explicit Share(RequestMemory& memory) : memory_(memory) {}
    ~Share();
    Share(const Share&) = delete;
    Share& operator=(const Share&) = delete;

    // These give UNAVAILABLE if there is no room. Shrinking always works.
    absl::Status Resize(size_t bytes);
    absl::Status Grow(size_t bytes) { return Resize(size_ + bytes); }
    // Resizes to `bytes`, of which `large` are values that count once however many answers share
    // them.
    absl::Status Hold(size_t bytes, std::span<const std::string_view> large);

    // Leaves such values out.
    size_t size() const { return size_; }

   private:
    void UnpinAll();

    RequestMemory& memory_;
    size_t size_ = 0;
    std::vector<std::string_view> pinned_;
  };

  explicit RequestMemory(size_t limit) : limit_(limit) {}

  // Says whether those who can wait should.
  bool Tight() const { return used_.load(std::memory_order_relaxed) > limit_ / 4 * 3; }
  // Gives how many times there was no room, since the last call.
  size_t TakeRefusals() { return refusals_.exchange(0, std::memory_order_relaxed); }

 private:
  absl::Status Take(size_t bytes, bool small);
  void Return(size_t bytes);
  // The first to pin some bytes takes room for them, and the last to unpin them returns it.
  absl::Status Pin(std::string_view bytes);
  void Unpin(std::string_view bytes);

  const size_t limit_;
  std::atomic<size_t> used_ = 0;
  std::atomic<size_t> refusals_ = 0;

  Mutex mutex_;
  // The key is the address and size of the bytes.
  absl::flat_hash_map<std::pair<const void*, size_t>, size_t> pins_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace weir
