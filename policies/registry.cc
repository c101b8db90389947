#include "policies/registry.h"

#include <array>

namespace weir {
namespace {

struct NamedPolicy {
  std::string_view name;
  std::unique_ptr<EvictionPolicy> (*make)(uint64_t seed);
};

template <WritebackCredit kWriteback, bool kByFrequency>
std::unique_ptr<EvictionPolicy> Credit(uint64_t /*seed*/) {
  return MakeCreditPolicy({.writeback = kWriteback, .by_frequency = kByFrequency});
}

constexpr auto kPolicies = std::to_array<NamedPolicy>({
    {"wall", Credit<WritebackCredit::kSpentFirst, false>},
    {"wall-hw", Credit<WritebackCredit::kSpentLast, false>},
    {"wall-f", Credit<WritebackCredit::kSpentLast, true>},
    {"learned", MakeLearned},
    {"lru", [](uint64_t) { return MakeLru(); }},
    {"gds", Credit<WritebackCredit::kNone, false>},
    {"gdsf", Credit<WritebackCredit::kNone, true>},
    {"sieve", [](uint64_t) { return MakeSieve(); }},
    {"s3-fifo", [](uint64_t) { return MakeS3Fifo(); }},
});

}  // namespace

std::vector<std::string_view> EvictionPolicyNames() {
  std::vector<std::string_view> names;
  names.reserve(kPolicies.size());
  for (const NamedPolicy& policy : kPolicies) names.push_back(policy.name);
  return names;
}

std::unique_ptr<EvictionPolicy> MakeEvictionPolicy(std::string_view name, uint64_t seed) {
  for (const NamedPolicy& policy : kPolicies) {
    if (policy.name == name) return policy.make(seed);
  }
  return nullptr;
}

}  // namespace weir
