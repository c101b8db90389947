#pragma once

#include <algorithm>
#include <list>

#include "policies/registry.h"

namespace weir {

// Figure 1 of "Writeback-Aware Caching", step by step: each eviction visits every entry twice.
class LiteralWall {
 public:
  explicit LiteralWall(CreditRules rules) : rules_(rules) {}

  void Access(Handle handle, const EntryFacts& facts, bool write) {
    Item item = {.handle = handle};
    if (const auto found = Find(handle); found != items_.end()) item = *found;
    Remove(handle);
    item.size = static_cast<double>(facts.size);
    item.weight = rules_.by_frequency ? item.weight + 1 : 1;
    item.load_credit = item.weight * facts.read_cost;
    if (write && rules_.writeback != WritebackCredit::kNone) {
      item.writeback_credit = item.weight * facts.write_cost;
    }
    items_.push_back(item);
  }

  void Cleaned(Handle handle) { Find(handle)->writeback_credit = 0; }

  void Remove(Handle handle) {
    std::erase_if(items_, [&](const Item& item) { return item.handle == handle; });
  }

  Handle Evict() {
    const Item victim = std::ranges::min(items_, {}, &Item::Rank);
    Remove(victim.handle);
    const bool load_first = rules_.writeback == WritebackCredit::kSpentLast;
    for (Item& item : items_) {
      double& first = load_first ? item.load_credit : item.writeback_credit;
      double& second = load_first ? item.writeback_credit : item.load_credit;
      const double rent = item.size * victim.Rank();
      second -= std::max(0.0, rent - first);
      first = std::max(0.0, first - rent);
    }
    return victim.handle;
  }

 private:
  struct Item {
    Handle handle = 0;
    double size = 1;
    double weight = 0;
    double load_credit = 0;
    double writeback_credit = 0;

    double Rank() const { return (load_credit + writeback_credit) / size; }
  };

  std::list<Item>::iterator Find(Handle handle) {
    return std::ranges::find(items_, handle, &Item::handle);
  }

  const CreditRules rules_;
  std::list<Item> items_;  // The least recently used first.
};

}  // namespace weir
