#pragma once

#include <atomic>
#include <cstddef>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/status/status.h"
#include "base/mutex.h"

namespace grpc {
class ByteBuffer;
}

namespace weir {

// An account of the memory that calls hold, with a hard limit. Thread-safe.
//
// The last eighth is for small calls, so that those go on while large ones are refused.
class RequestMemory {
 public:
  static constexpr size_t kSmallShare = size_t{32} << 10;

  // What one call or message holds. It is returned when destroyed. Used by one thread.
  class Share {
   public:
    explicit Share(RequestMemory& memory) : memory_(memory) {}
    ~Share();
    Share(const Share&) = delete;
    Share& operator=(const Share&) = delete;

    // These give UNAVAILABLE if there is no room. Shrinking always works.
    absl::Status Resize(size_t bytes);
    absl::Status Grow(size_t bytes) { return Resize(size_ + bytes); }
    // Resizes to `answer` and `beside` more. A large value that many answers share counts once.
    absl::Status Hold(const grpc::ByteBuffer& answer, size_t beside);

    // Without such values.
    size_t size() const { return size_; }

   private:
    void UnpinAll();

    RequestMemory& memory_;
    size_t size_ = 0;
    std::vector<std::string_view> pinned_;
  };

  explicit RequestMemory(size_t limit) : limit_(limit) {}

  // Whether those who can wait should.
  bool Tight() const { return used_.load(std::memory_order_relaxed) > limit_ / 4 * 3; }
  // How many times there was no room, since the last call.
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
  // By address and size.
  absl::flat_hash_map<std::pair<const void*, size_t>, size_t> pins_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace weir
