#include "policies/handle_lists.h"
#include "policies/registry.h"

namespace weir {
namespace {

class Lru final : public EvictionPolicy {
 public:
  void Insert(Handle handle, const EntryFacts& /*facts*/, bool /*dirty*/) override {
    links_.Append(queue_, handle);
  }
  void Read(Handle handle, const EntryFacts& /*facts*/) override {
    links_.Unlink(queue_, handle);
    links_.Append(queue_, handle);
  }
  void Write(Handle handle, const EntryFacts& facts) override { Read(handle, facts); }
  void Prefetch(Handle handle) const override { links_.Prefetch(handle); }
  void Remove(Handle handle) override { links_.Unlink(queue_, handle); }

  void Move(Handle from, Handle to, const EntryFacts& /*facts*/, bool /*dirty*/) override {
    links_.Move(queue_, from, to);
  }
  void Truncate(Handle handles) override { links_.Truncate(handles); }

  std::optional<Handle> NextVictim() override {
    return queue_.size > 0 ? std::optional(queue_.oldest) : std::nullopt;
  }

  std::optional<Handle> Evict() override {
    const std::optional<Handle> victim = NextVictim();
    if (victim) Remove(*victim);
    return victim;
  }

  size_t BytesPerHandle() const override { return HandleLists::kBytesPerHandle; }

  absl::Status Audit(size_t entries) const override {
    if (queue_.size != entries) return absl::InternalError("the queue has the wrong length");
    return links_.Audit(queue_);
  }

 private:
  HandleLists links_;
  HandleList queue_;
};

}  // namespace

std::unique_ptr<EvictionPolicy> MakeLru() { return std::make_unique<Lru>(); }

}  // namespace weir
