#include "policies/handle_lists.h"
#include "policies/registry.h"

namespace weir {
namespace {

class Sieve final : public EvictionPolicy {
 public:
  void Insert(Handle handle, const EntryFacts& /*facts*/, bool /*dirty*/) override {
    links_.Append(queue_, handle);
    visited_.Reach(handle) = 0;
  }
  void Read(Handle handle, const EntryFacts& /*facts*/) override { visited_[handle] = 1; }
  void Write(Handle handle, const EntryFacts& facts) override { Read(handle, facts); }

  void Remove(Handle handle) override {
    if (hand_ == handle) hand_ = links_.Newer(handle);
    links_.Unlink(queue_, handle);
  }

  void Move(Handle from, Handle to, const EntryFacts& /*facts*/, bool /*dirty*/) override {
    if (hand_ == from) hand_ = to;
    links_.Move(queue_, from, to);
    visited_[to] = visited_[from];
  }

  void Truncate(Handle handles) override {
    links_.Truncate(handles);
    visited_.Truncate(handles);
  }

  std::optional<Handle> NextVictim() override {
    if (queue_.size == 0) return std::nullopt;
    for (;; hand_ = links_.Newer(hand_)) {
      if (hand_ == kNoHandle) hand_ = queue_.oldest;
      if (visited_[hand_] == 0) break;
      visited_[hand_] = 0;
    }
    return hand_;
  }

  std::optional<Handle> Evict() override {
    const std::optional<Handle> victim = NextVictim();
    if (victim) Remove(*victim);
    return victim;
  }

  size_t BytesPerHandle() const override { return HandleLists::kBytesPerHandle + sizeof(uint8_t); }

  absl::Status Audit(size_t entries) const override {
    if (queue_.size != entries) return absl::InternalError("the queue has the wrong length");
    if (absl::Status status = links_.Audit(queue_); !status.ok()) return status;
    Handle handle = queue_.oldest;
    while (handle != hand_ && handle != kNoHandle) handle = links_.Newer(handle);
    return handle == hand_ ? absl::OkStatus() : absl::InternalError("the hand is off the queue");
  }

 private:
  HandleLists links_;
  HandleList queue_;
  ChunkedVector<uint8_t> visited_;
  Handle hand_ = kNoHandle;  // kNoHandle: start again at the oldest.
};

}  // namespace

std::unique_ptr<EvictionPolicy> MakeSieve() { return std::make_unique<Sieve>(); }

}  // namespace weir
