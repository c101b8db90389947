#include "server/cache/context.h"

namespace weir {
namespace {

std::vector<std::optional<BlockRule>> BlockRulesOf(const std::vector<StoreOptions>& stores) {
  std::vector<std::optional<BlockRule>> rules;
  rules.reserve(stores.size());
  for (const StoreOptions& store : stores) rules.push_back(store.blocks);
  return rules;
}

// The rule may take a sixteenth of the memory.
AdmissionTerms::Sizes AdmissionSizesOf(const MemoryOptions& memory) {
  return {.tier_bytes = memory.size, .rule_bytes = memory.size / 16};
}

}  // namespace

Context::Context(CacheOptions options, const std::vector<StoreOptions>& stores,
                 const Runtime& runtime)
    : options(std::move(options)),
      runtime(runtime),
      placement(this->options.memory.shards, runtime.seed, BlockRulesOf(stores)),
      budget(this->options.memory, stores.size()),
      prefetch(this->options.memory, stores, budget),
      memory_admission(this->options.memory.admission, AdmissionSizesOf(this->options.memory),
                       runtime.clock),
      request_ids(this->options.limits.request_ids),
      journal(this->options.journal, runtime.disk, runtime.files, runtime.log),
      wake_shards(runtime.control),
      wake_compactor(runtime.control) {
  for (const StoreOptions& store : stores) {
    this->stores.emplace_back(static_cast<StoreId>(this->stores.size()), store, runtime);
    catalog.stores.push_back(&this->stores.back());
  }
  if (this->options.flash)
    flash.emplace(*this->options.flash, this->options.memory, budget, runtime);
}

void Context::ReconfigureAdmission(const CacheOptions& changed) {
  memory_admission.Reconfigure(changed.memory.admission, AdmissionSizesOf(changed.memory));
  if (flash && changed.flash) flash->Reconfigure(changed.flash->admission, changed.memory.size);
}

const StoreState* Context::FindStore(std::string_view name) const {
  for (const StoreState& store : stores) {
    if (store.options.name == name) return &store;
  }
  return nullptr;
}

absl::Status Context::CheckStarted() const {
  const Phase now = phase;
  if (now == Phase::kStarting) {
    return absl::UnavailableError("the daemon is starting; its log says what it is waiting for");
  }
  if (now == Phase::kClosed) return absl::UnavailableError("the daemon is shutting down");
  return absl::OkStatus();
}

absl::Status Context::CheckOpen(const StoreState& store) const {
  return store.health.claim_lost() ? store.health.Trouble(StoreHealth::Call::kWrite)
                                   : CheckStarted();
}

absl::Status Context::CheckWritable(const StoreState& store) const {
  if (phase != Phase::kRefusingWrites) return CheckOpen(store);
  return absl::UnavailableError("the daemon is shutting down, and takes no more writes");
}

}  // namespace weir
