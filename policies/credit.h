#pragma once

#include <memory>

#include "policies/eviction_policy.h"

namespace weir {

// When rent is taken from an entry's writeback credit, relative to its load credit.
enum class WritebackCredit : uint8_t { kNone, kSpentFirst, kSpentLast };

struct CreditRules {
  WritebackCredit writeback = WritebackCredit::kNone;
  bool by_frequency = false;  // Credits are multiplied by the entry's accesses while cached.
};

// Landlord and its relatives, from "Writeback-Aware Caching". An access sets an entry's load credit
// to its read cost, and a write sets its writeback credit to its write cost. To evict, all entries
// pay rent by the byte until one has no credit left; of several, the least recently used goes.
std::unique_ptr<EvictionPolicy> MakeCreditPolicy(CreditRules rules);

}  // namespace weir
