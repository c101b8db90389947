#include "server/frontend/request_memory.h"

#include "base/status.h"

namespace weir {
namespace {

// Thanks to this, a small call touches the shared counter only as it begins and as it ends.
size_t RoundUp(size_t bytes) {
  constexpr size_t kGrain = 2048;
  return (bytes + kGrain - 1) / kGrain * kGrain;
}

}  // namespace

RequestMemory::Share::~Share() {
  UnpinAll();
  memory_.Return(RoundUp(size_));
}

absl::Status RequestMemory::Share::Resize(size_t bytes) {
  const size_t had = RoundUp(size_);
  const size_t needs = RoundUp(bytes);
  if (needs > had) WEIR_RETURN_IF_ERROR(memory_.Take(needs - had, needs <= kSmallShare));
  if (needs < had) memory_.Return(had - needs);
  size_ = bytes;
  return absl::OkStatus();
}

absl::Status RequestMemory::Share::Hold(size_t bytes, std::span<const std::string_view> large) {
  for (const std::string_view value : large) bytes -= value.size();
  WEIR_RETURN_IF_ERROR(Resize(bytes));
  for (const std::string_view value : large) {
    if (absl::Status room = memory_.Pin(value); !room.ok()) {
      UnpinAll();
      return room;
    }
    pinned_.push_back(value);
  }
  return absl::OkStatus();
}

void RequestMemory::Share::UnpinAll() {
  for (const std::string_view bytes : pinned_) memory_.Unpin(bytes);
  pinned_.clear();
}

absl::Status RequestMemory::Take(size_t bytes, bool small) {
  const size_t ceiling = small ? limit_ : limit_ / 8 * 7;
  size_t used = used_.load(std::memory_order_relaxed);
  while (used + bytes <= ceiling) {
    if (used_.compare_exchange_weak(used, used + bytes, std::memory_order_relaxed)) {
      return absl::OkStatus();
    }
  }
  refusals_.fetch_add(1, std::memory_order_relaxed);
  return Unavailable("the daemon has too much in flight; see limits.request_memory");
}

void RequestMemory::Return(size_t bytes) {
  if (bytes > 0) used_.fetch_sub(bytes, std::memory_order_relaxed);
}

absl::Status RequestMemory::Pin(std::string_view bytes) {
  const MutexLock lock(mutex_);
  const std::pair<const void*, size_t> key(bytes.data(), bytes.size());
  if (!pins_.contains(key)) WEIR_RETURN_IF_ERROR(Take(bytes.size(), false));
  ++pins_[key];
  return absl::OkStatus();
}

void RequestMemory::Unpin(std::string_view bytes) {
  const MutexLock lock(mutex_);
  const auto found = pins_.find({bytes.data(), bytes.size()});
  if (--found->second > 0) return;
  pins_.erase(found);
  Return(bytes.size());
}

}  // namespace weir
