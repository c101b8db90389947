#pragma once

#include <deque>
#include <memory>
#include <string_view>
#include <vector>

#include "client/member_report.h"
#include "server/keyspace/rules.h"

namespace weir {

// Says how a serving member spells keys, and which member owns each. It never changes.
class KeyMap {
 public:
  // Gives FAILED_PRECONDITION if this version of Weir would place keys otherwise than the member
  // does.
  static absl::StatusOr<std::shared_ptr<const KeyMap>> From(const MemberReport& report,
                                                            const Limits& limits);

  const Catalog& catalog() const { return catalog_; }
  // `key` is in the store's spelling.
  size_t OwnerOf(StoreId store, std::string_view key) const;

 private:
  absl::Status Add(const MemberReport::Store& store);

  size_t count_ = 1;
  std::vector<std::unique_ptr<Schema>> schemas_;
  std::deque<StoreRules> stores_;
  Catalog catalog_;
};

// Gives what a member reports of one of its stores, once that is open.
MemberReport::Store ReportOf(const StoreRules& store, size_t count, uint64_t lineage);

}  // namespace weir
