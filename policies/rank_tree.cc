#include "policies/rank_tree.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace weir {
namespace {

constexpr size_t kArity = 8;
static_assert(ChunkedVector<int>::kChunk % kArity == 0);

// In pairs, so that the comparisons do not wait for each other.
template <typename RankAt>
auto LowestOfEight(RankAt at) {
  const auto lower = [](auto a, auto b) { return b < a ? b : a; };
  return lower(lower(lower(at(0), at(1)), lower(at(2), at(3))),
               lower(lower(at(4), at(5)), lower(at(6), at(7))));
}

}  // namespace

RankTree::RankTree(uint32_t max_stamp) : max_stamp_(max_stamp), tiers_(1) { tiers_[0].Reach(0); }

void RankTree::Push(Handle handle, double level) {
  if (handle >= records_.size()) Grow(handle);
  ++size_;
  records_[handle].stamp = NextStamp();
  Lower(handle, level);
}

void RankTree::Touch(Handle handle, double level) {
  Record& record = records_[handle];
  record.stamp = NextStamp();
  if (std::bit_cast<uint64_t>(level) < record.level) {
    Lower(handle, level);
  } else {
    record.level = std::bit_cast<uint64_t>(level);
  }
}

void RankTree::Lower(Handle handle, double level) {
  records_[handle].level = std::bit_cast<uint64_t>(level);
  const Rank rank = RankOf(records_[handle], handle);
  size_t index = handle;
  for (ChunkedVector<Node>& tier : tiers_) {
    Node& node = tier[index /= kArity];
    if (node.rank <= rank) return;
    node.rank = rank;
  }
}

void RankTree::Erase(Handle handle) {
  records_[handle] = {};
  --size_;
}

void RankTree::Move(Handle from, Handle to) {
  records_[to] = std::exchange(records_[from], {});
  Lower(to, LevelOf(to));
}

// Only the last node of each tier can still name a record that has gone.
void RankTree::Truncate(Handle handles) {
  if (handles >= records_.size()) return;
  const Handle last = std::max<Handle>(handles, 1) - 1;
  records_.Truncate(size_t{last} + 1);
  size_t index = last;
  for (ChunkedVector<Node>& tier : tiers_) tier.Truncate((index /= kArity) + 1);
  Repair(last);
}

Handle RankTree::Top() {
  while (true) {
    const auto handle = static_cast<Handle>(root());
    if (root() == RankOf(records_[handle], handle)) return handle;
    Repair(handle);
  }
}

void RankTree::Repair(Handle handle) {
  size_t index = handle / kArity;
  tiers_[0][index].rank = LowestRecord(index);
  for (size_t tier = 1; tier < tiers_.size(); ++tier) {
    index /= kArity;
    tiers_[tier][index].rank = LowestNode(tier - 1, index);
  }
}

RankTree::Rank RankTree::LowestRecord(size_t group) const {
  const Record* const records = &records_[group * kArity];
  return LowestOfEight([=](size_t i) { return RankOf(records[i], group * kArity + i); });
}

RankTree::Rank RankTree::LowestNode(size_t tier, size_t group) const {
  const Node* const nodes = &tiers_[tier][group * kArity];
  return LowestOfEight([=](size_t i) { return nodes[i].rank; });
}

void RankTree::Grow(Handle handle) {
  records_.Reach(handle);
  size_t index = handle;
  for (ChunkedVector<Node>& tier : tiers_) tier.Reach(index /= kArity);
  while (index > 0) {
    const Rank lowest = root();
    tiers_.emplace_back().Reach(index /= kArity);
    tiers_.back()[0].rank = lowest;
  }
}

template <typename Change>
void RankTree::ChangeAll(Change change) {
  for (size_t group = 0; group * kArity < records_.size(); ++group) {
    Record* const records = &records_[group * kArity];
    for (size_t i = 0; i < kArity; ++i) {
      if (records[i].level != kAbsent) change(records[i]);
    }
    tiers_[0][group].rank = LowestRecord(group);
  }
  for (size_t tier = 1; tier < tiers_.size(); ++tier) {
    for (size_t index = 0; index < tiers_[tier].size(); ++index) {
      tiers_[tier][index].rank = LowestNode(tier - 1, index);
    }
  }
}

void RankTree::Rebase(double base) {
  ChangeAll([base](Record& record) {
    record.level = std::bit_cast<uint64_t>(std::bit_cast<double>(uint64_t{record.level}) - base);
  });
}

uint32_t RankTree::NextStamp() {
  if (stamp_ == max_stamp_) {
    const uint32_t base = max_stamp_ / 2;
    ChangeAll([base](Record& record) { record.stamp -= std::min(uint32_t{record.stamp}, base); });
    stamp_ -= base;
  }
  return ++stamp_;
}

absl::Status RankTree::Audit(size_t handles, double floor) const {
  size_t present = 0;
  for (Handle handle = 0; handle < records_.size(); ++handle) {
    const Record& record = records_[handle];
    if (record.level == kAbsent) continue;
    ++present;
    if (RankOf(record, handle) < tiers_[0][handle / kArity].rank) {
      return absl::InternalError("a node ranks above one of its records");
    }
    if (!std::isfinite(LevelOf(handle)) || LevelOf(handle) < floor || record.stamp > stamp_) {
      return absl::InternalError("a rank is out of range");
    }
  }
  for (size_t tier = 1; tier < tiers_.size(); ++tier) {
    for (size_t index = 0; index < tiers_[tier].size(); ++index) {
      if (tiers_[tier][index].rank != LowestNode(tier - 1, index)) {
        return absl::InternalError("a node is not the lowest of those below it");
      }
    }
  }
  return present == handles && size_ == handles
             ? absl::OkStatus()
             : absl::InternalError("the tree has the wrong size");
}

}  // namespace weir
