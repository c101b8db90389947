#include "policies/rank_heap.h"

#include <algorithm>
#include <cmath>

namespace weir {
namespace {

// Four children take 64 bytes, and halve the depth.
constexpr size_t kArity = 4;

size_t ParentOf(size_t position) { return (position - 1) / kArity; }

}  // namespace

void RankHeap::Push(Handle handle, double level) {
  MakeRoomFor(handle, records_);
  records_[handle] = {.level = level, .stamp = NextStamp()};
  nodes_.emplace_back();
  SiftUp(nodes_.size() - 1, FreshNode(handle));
}

void RankHeap::Touch(Handle handle, double level) {
  Record& record = records_[handle];
  record.stamp = NextStamp();
  if (level < record.level) {
    Lower(handle, level);
  } else {
    record.level = level;
  }
}

void RankHeap::Lower(Handle handle, double level) {
  Record& record = records_[handle];
  record.level = level;
  const Node node = FreshNode(handle);
  if (node < nodes_[record.position]) SiftUp(record.position, node);
}

void RankHeap::Erase(Handle handle) {
  const size_t position = records_[handle].position;
  const Node last = nodes_.back();
  nodes_.pop_back();
  if (position == nodes_.size()) return;
  if (last < nodes_[position]) {
    SiftUp(position, last);
  } else {
    SiftDown(position, last);
  }
}

Handle RankHeap::Top() {
  while (nodes_[0] < FreshNode(nodes_[0].handle)) SiftDown(0, FreshNode(nodes_[0].handle));
  return nodes_[0].handle;
}

Handle RankHeap::Pop() {
  const Handle top = Top();
  Erase(top);
  return top;
}

void RankHeap::Rebase(double base) {
  for (Record& record : records_) record.level -= base;
  Rebuild();
}

absl::Status RankHeap::Audit(size_t handles, double floor) const {
  if (nodes_.size() != handles) return absl::InternalError("the heap has the wrong size");
  for (size_t position = 0; position < nodes_.size(); ++position) {
    const Node& node = nodes_[position];
    if (node.handle >= records_.size() || records_[node.handle].position != position) {
      return absl::InternalError("a heap node and its record do not point at each other");
    }
    const Node fresh = FreshNode(node.handle);
    if (fresh < node) return absl::InternalError("a heap node ranks above its record");
    if (position > 0 && node < nodes_[ParentOf(position)]) {
      return absl::InternalError("a heap node ranks below its parent");
    }
    if (!std::isfinite(fresh.level) || fresh.level < floor || fresh.stamp > stamp_) {
      return absl::InternalError("a rank is out of range");
    }
  }
  return absl::OkStatus();
}

RankHeap::Node RankHeap::FreshNode(Handle handle) const {
  return {.level = records_[handle].level, .stamp = records_[handle].stamp, .handle = handle};
}

uint32_t RankHeap::NextStamp() {
  if (stamp_ == max_stamp_) {
    const uint32_t base = max_stamp_ / 2;
    for (Record& record : records_) record.stamp -= std::min(record.stamp, base);
    stamp_ -= base;
    Rebuild();
  }
  return ++stamp_;
}

void RankHeap::Rebuild() {
  for (size_t position = nodes_.size(); position-- > 0;) {
    SiftDown(position, FreshNode(nodes_[position].handle));
  }
}

void RankHeap::Place(size_t position, const Node& node) {
  nodes_[position] = node;
  records_[node.handle].position = static_cast<uint32_t>(position);
}

void RankHeap::SiftUp(size_t position, Node node) {
  for (; position > 0 && node < nodes_[ParentOf(position)]; position = ParentOf(position)) {
    Place(position, nodes_[ParentOf(position)]);
  }
  Place(position, node);
}

void RankHeap::SiftDown(size_t position, Node node) {
  static_assert(kArity == 4);
  const size_t count = nodes_.size();
  for (size_t first = position * kArity + 1; first < count; first = position * kArity + 1) {
    const auto lesser = [this](size_t a, size_t b) {
      return a + (nodes_[b] < nodes_[a]) * (b - a);
    };
    const auto child = [first, count](size_t i) { return std::min(first + i, count - 1); };
    const size_t least = lesser(lesser(first, child(1)), lesser(child(2), child(3)));
    if (!(nodes_[least] < node)) break;
    Place(position, nodes_[least]);
    position = least;
  }
  Place(position, node);
}

}  // namespace weir
