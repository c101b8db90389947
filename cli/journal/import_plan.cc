#include "cli/journal/import_plan.h"

#include <deque>

#include "base/status.h"
#include "base/text.h"
#include "cli/daemon/claims.h"
#include "server/keyspace/layout.h"
#include "server/keyspace/validation.h"

namespace weir::cli {
namespace {

// Judges writes as the daemon would. Each store is opened when the first write names it.
class Validator {
 public:
  explicit Validator(const Config& config) : config_(config) {
    catalog_.limits = config.cache.limits;
    for (const StoreConfig& store : config.stores) {
      const auto id = static_cast<StoreId>(rules_.size());
      catalog_.stores.push_back(&rules_.emplace_back(store.options.Rules(id)));
    }
  }

  absl::StatusOr<StoreId> Resolve(std::string_view store) const {
    return ResolveStore(catalog_, store);
  }

  // Gives the partition that owns a valid write.
  absl::StatusOr<size_t> Validate(const ExportedWrite& write) {
    WEIR_ASSIGN_OR_RETURN(const StoreId id, Resolve(write.store));
    WEIR_RETURN_IF_ERROR(Annotate(LearnSchema(id), "cannot open store " + write.store));
    std::vector<Operation> batch = {OperationOf(write)};
    Spellings spellings;
    WEIR_RETURN_IF_ERROR(ValidateBatch(catalog_, {}, batch, spellings).status());
    return OwnerOf(batch.front().key, rules_[id].blocks,
                   config_.cache.partition.value_or(Partition()).count);
  }

 private:
  absl::Status LearnSchema(StoreId id) {
    StoreRules& rules = rules_[id];
    if (rules.schema != nullptr) return absl::OkStatus();
    Store& store = *stores_.emplace_back(config_.stores[id].settings->MakeStore());
    const bool writes = rules.mode != StoreMode::kReadOnly;
    WEIR_RETURN_IF_ERROR(OpenStore(store, writes ? Store::Access::kCheck : Store::Access::kRead,
                                   config_.stores[id].options));
    rules.schema = &store.GetSchema();
    return absl::OkStatus();
  }

  const Config& config_;
  std::vector<std::unique_ptr<Store>> stores_;
  std::deque<StoreRules> rules_;
  Catalog catalog_;
};

}  // namespace

absl::StatusOr<ImportPlan> ImportPlan::Of(std::vector<ExportedWrite> exported, const Config& config,
                                          const std::string& only_store) {
  Validator validator(config);
  if (!only_store.empty()) {
    WEIR_RETURN_IF_ERROR(Annotate(validator.Resolve(only_store).status(), "--store"));
  }
  ImportPlan plan;
  for (ExportedWrite& write : exported) {
    if (write.store.empty()) write.store = only_store.empty() ? kDefaultStore : only_store;
    if (!only_store.empty() && write.store != only_store) {
      ++plan.skipped;
      continue;
    }
    const absl::StatusOr<size_t> owner = validator.Validate(write);
    if (!owner.ok()) {
      return Annotate(owner.status(),
                      fmt::format("line {}, key {}", write.line, Quote(write.item.key())));
    }
    if (*owner == config.cache.partition.value_or(Partition()).index) {
      plan.writes.push_back(std::move(write));
    } else {
      ++plan.left[*owner];
    }
  }
  if (plan.skipped == 0 || plan.skipped < exported.size()) return plan;
  return InvalidArgument(
      "no write is for store {}; --store selects writes, and does not move them to another store",
      Quote(only_store));
}

Operation OperationOf(const ExportedWrite& write) {
  return {.kind = write.item.found() ? Operation::Kind::kPut : Operation::Kind::kDelete,
          .store = write.store,
          .key = write.item.key(),
          .value = write.item.value()};
}

}  // namespace weir::cli
