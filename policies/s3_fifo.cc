#include <algorithm>

#include "policies/handle_lists.h"
#include "policies/history.h"
#include "policies/registry.h"

namespace weir {
namespace {

constexpr uint8_t kMaxUses = 3;
constexpr uint8_t kUsesForPromotion = 2;
constexpr uint64_t kSmallShare = 10;   // One part in so many.
constexpr size_t kGhostsPerEntry = 2;  // One would do, but History forgets at random.

class S3Fifo final : public EvictionPolicy {
 public:
  void Insert(Handle handle, const EntryFacts& facts, bool /*dirty*/) override {
    entries_.Reach(handle) = {.key = ShortKey(facts.key_hash), .size = SizeOf(facts)};
    // The paper's ghost queue is about as long as the cache, and forgets in order.
    const std::optional<KeyNote> ghost = ghosts_.Take(entries_[handle].key);
    Append(handle, ghost && demotions_ - ghost->time <= Resident() ? main_ : small_);
  }

  void Read(Handle handle, const EntryFacts& facts) override {
    QueuedItem& entry = entries_[handle];
    if (entry.uses < kMaxUses) ++entry.uses;
    QueueOf(handle).bytes -= entry.size;
    entry.size = SizeOf(facts);
    QueueOf(handle).bytes += entry.size;
  }
  void Write(Handle handle, const EntryFacts& facts) override { Read(handle, facts); }

  void Remove(Handle handle) override {
    Unlink(handle);
    ghosts_.Limit(MaxGhosts());
  }

  void Move(Handle from, Handle to, const EntryFacts& /*facts*/, bool /*dirty*/) override {
    links_.Move(QueueOf(from).list, from, to);
    entries_[to] = entries_[from];
  }

  void Truncate(Handle handles) override {
    links_.Truncate(handles);
    entries_.Truncate(handles);
  }

  std::optional<Handle> NextVictim() override {
    while (Resident() > 0) {
      const bool from_small = small_.bytes * kSmallShare >= small_.bytes + main_.bytes;
      const Handle handle = (from_small ? small_ : main_).list.oldest;
      QueuedItem& entry = entries_[handle];
      if (entry.uses < (from_small ? kUsesForPromotion : 1)) return handle;
      entry.uses = from_small ? 0 : entry.uses - 1;
      Unlink(handle);
      Append(handle, main_);
    }
    return std::nullopt;
  }

  std::optional<Handle> Evict() override {
    const std::optional<Handle> victim = NextVictim();
    if (!victim) return std::nullopt;
    Remove(*victim);
    const QueuedItem& entry = entries_[*victim];
    if (!entry.in_main) ghosts_.Add({.key = entry.key, .time = ++demotions_});
    return victim;
  }

  size_t BytesPerHandle() const override {
    return HandleLists::kBytesPerHandle + sizeof(QueuedItem);
  }
  size_t HistoryBytes() const override { return ghosts_.bytes(); }
  size_t MaxHistoryBytesPerEntry() const override { return History::BytesFor(kGhostsPerEntry); }

  absl::Status Audit(size_t entries) const override {
    if (Resident() != entries) return absl::InternalError("the queues have the wrong length");
    absl::Status status = AuditQueue(small_);
    status.Update(AuditQueue(main_));
    status.Update(ghosts_.Audit(MaxGhosts()));
    return status;
  }

 private:
  struct QueuedItem {
    uint32_t key = 0;
    uint32_t size = 0;
    uint8_t uses = 0;
    bool in_main = false;
  };
  struct Queue {
    HandleList list;
    uint64_t bytes = 0;
  };

  static uint32_t SizeOf(const EntryFacts& facts) {
    return static_cast<uint32_t>(std::min<uint64_t>(facts.size, UINT32_MAX));
  }
  size_t Resident() const { return small_.list.size + main_.list.size; }
  size_t MaxGhosts() const { return kGhostsPerEntry * Resident(); }
  Queue& QueueOf(Handle handle) { return entries_[handle].in_main ? main_ : small_; }

  void Append(Handle handle, Queue& queue) {
    links_.Append(queue.list, handle);
    queue.bytes += entries_[handle].size;
    entries_[handle].in_main = &queue == &main_;
  }

  void Unlink(Handle handle) {
    links_.Unlink(QueueOf(handle).list, handle);
    QueueOf(handle).bytes -= entries_[handle].size;
  }

  absl::Status AuditQueue(const Queue& queue) const {
    if (absl::Status status = links_.Audit(queue.list); !status.ok()) return status;
    uint64_t bytes = 0;
    for (Handle handle = queue.list.oldest; handle != kNoHandle; handle = links_.Newer(handle)) {
      if (entries_[handle].in_main == (&queue == &main_)) bytes += entries_[handle].size;
    }
    return bytes == queue.bytes ? absl::OkStatus()
                                : absl::InternalError("a queue's bytes are not its entries'");
  }

  HandleLists links_;
  ChunkedVector<QueuedItem> entries_;
  Queue small_;
  Queue main_;
  History ghosts_{/*seed=*/0};
  uint32_t demotions_ = 0;  // Wraps, which at worst promotes an entry early.
};

}  // namespace

std::unique_ptr<EvictionPolicy> MakeS3Fifo() { return std::make_unique<S3Fifo>(); }

}  // namespace weir
