#include <algorithm>
#include <bitset>
#include <limits>

#include "policies/rank_tree.h"
#include "policies/registry.h"

namespace weir {
namespace {

// A credit that is added to a rent level this many times its size keeps 28 of its 52 bits.
constexpr double kRebaseRatio = 0x1p24;
constexpr size_t kFlags = 64;

// Rent is never collected entry by entry. `rent_` is the total charged per byte so far, and the
// tree holds the total at which each entry runs out. So all credits here are per byte.
class CreditPolicy final : public EvictionPolicy {
 public:
  explicit CreditPolicy(CreditRules rules) : rules_(rules) {}

  void Insert(Handle handle, const EntryFacts& facts, bool dirty) override {
    dirty_.Reach(handle / kFlags);
    IsDirty(handle) = false;
    if (KeepsLedgers()) ledgers_.Reach(handle) = {};
    ranks_.Push(handle, Access(handle, facts, dirty));
  }

  void Read(Handle handle, const EntryFacts& facts) override {
    ranks_.Touch(handle, Access(handle, facts, /*write=*/false));
  }

  void Write(Handle handle, const EntryFacts& facts) override {
    ranks_.Touch(handle, Access(handle, facts, /*write=*/true));
  }

  void Cleaned(Handle handle, const EntryFacts& facts) override {
    if (!IsDirty(handle)) return;
    IsDirty(handle) = false;
    const double level = ranks_.LevelOf(handle);
    ranks_.Lower(handle, rules_.writeback == WritebackCredit::kSpentFirst
                             ? std::min(level, rent_ + Credit(handle, facts, facts.read_cost))
                             : std::max(rent_, level - ledgers_[handle].writeback_credit));
  }

  void Prefetch(Handle handle) const override {
    ranks_.Prefetch(handle);
    ledgers_.Prefetch(handle);
    dirty_.Prefetch(handle / kFlags);
  }

  void Remove(Handle handle) override { ranks_.Erase(handle); }

  void Move(Handle from, Handle to, const EntryFacts& /*facts*/, bool /*dirty*/) override {
    ranks_.Move(from, to);
    IsDirty(to) = IsDirty(from);
    if (KeepsLedgers()) ledgers_[to] = ledgers_[from];
  }

  void Truncate(Handle handles) override {
    ranks_.Truncate(handles);
    ledgers_.Truncate(handles);
    dirty_.Truncate((size_t{handles} + kFlags - 1) / kFlags);
  }

  std::optional<Handle> NextVictim() override {
    return ranks_.size() > 0 ? std::optional(ranks_.Top()) : std::nullopt;
  }

  std::optional<Handle> Evict() override {
    if (ranks_.size() == 0) return std::nullopt;
    const Handle victim = ranks_.Top();
    rent_ = ranks_.LevelOf(victim);
    ranks_.Erase(victim);
    // Waiting for n evictions keeps the O(n) rebase cheap however far apart the costs are.
    if (++evictions_ > ranks_.size() && rent_ > least_credit_ * kRebaseRatio) Rebase();
    return victim;
  }

  size_t BytesPerHandle() const override {
    return RankTree::kBytesPerHandle + (KeepsLedgers() ? sizeof(Ledger) : 0);
  }

  absl::Status Audit(size_t entries) const override { return ranks_.Audit(entries, rent_); }

 private:
  // What cannot be worked out from an entry's level and its facts. Plain WALL needs none of it.
  struct Ledger {
    float writeback_credit = 0;  // As of the last access.
    uint32_t accesses = 0;
  };

  std::bitset<kFlags>::reference IsDirty(Handle handle) {
    return dirty_[handle / kFlags][handle % kFlags];
  }

  bool KeepsLedgers() const {
    return rules_.by_frequency || rules_.writeback == WritebackCredit::kSpentLast;
  }

  double Credit(Handle handle, const EntryFacts& facts, double cost) const {
    if (rules_.by_frequency) cost *= ledgers_[handle].accesses;
    return cost / static_cast<double>(facts.size);
  }

  // Renews the entry's credits, and returns the rent level at which they run out.
  double Access(Handle handle, const EntryFacts& facts, bool write) {
    if (rules_.by_frequency && ledgers_[handle].accesses < UINT32_MAX) ++ledgers_[handle].accesses;
    if (write && rules_.writeback != WritebackCredit::kNone) IsDirty(handle) = true;
    const double load = Credit(handle, facts, facts.read_cost);
    const double writeback = IsDirty(handle) ? Credit(handle, facts, facts.write_cost) : 0;
    const double least = load > 0 ? load : writeback;
    if (least > 0) least_credit_ = std::min(least_credit_, least);

    const double level = rent_ + load;
    if (!IsDirty(handle)) return level;
    if (rules_.writeback == WritebackCredit::kSpentFirst) {
      // While any writeback credit is left the load credit is whole, and a read adds nothing.
      return write ? level + writeback
                   : std::clamp(ranks_.LevelOf(handle), level, level + writeback);
    }
    float& kept = ledgers_[handle].writeback_credit;
    const double left = std::min<double>(kept, write ? 0 : ranks_.LevelOf(handle) - rent_);
    kept = static_cast<float>(write ? writeback : std::min(left, writeback));
    return level + kept;
  }

  void Rebase() {
    ranks_.Rebase(rent_);
    rent_ = 0;
    evictions_ = 0;
    least_credit_ = std::numeric_limits<double>::infinity();
  }

  const CreditRules rules_;
  RankTree ranks_;
  ChunkedVector<std::bitset<kFlags>> dirty_;  // These have been given writeback credit.
  ChunkedVector<Ledger> ledgers_;
  double rent_ = 0;
  // Since the last rebase.
  uint64_t evictions_ = 0;
  double least_credit_ = std::numeric_limits<double>::infinity();
};

}  // namespace

std::unique_ptr<EvictionPolicy> MakeCreditPolicy(CreditRules rules) {
  return std::make_unique<CreditPolicy>(rules);
}

}  // namespace weir
