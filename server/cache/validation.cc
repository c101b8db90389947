#include "server/cache/validation.h"

#include "base/status.h"
#include "base/text.h"
#include "base/units.h"
#include "server/cache/decision.h"

namespace weir {
namespace {

absl::Status CheckKey(std::string_view key) {
  if (!key.empty() && key.size() <= kMaxKeyBytes) return absl::OkStatus();
  return InvalidArgument("the key is {}; a key must have 1 to {} bytes",
                         key.empty() ? "empty" : fmt::format("{} bytes long", key.size()),
                         kMaxKeyBytes);
}

absl::Status CheckCount(const Limits& limits, size_t count) {
  if (count <= limits.max_batch) return absl::OkStatus();
  return InvalidArgument("the batch has {} members; limits.max_batch is {}", count,
                         limits.max_batch);
}

absl::Status CheckSizes(const Limits& limits, const Operation& op) {
  WEIR_RETURN_IF_ERROR(CheckKey(op.key));
  if (const size_t size = std::max(op.value.size(), op.expected.size()); size > limits.max_value) {
    return InvalidArgument("the value is {} bytes long; limits.max_value is {} ({})", size,
                           limits.max_value, FormatBytes(limits.max_value));
  }
  if (op.request_id.size() > kMaxRequestIdBytes) {
    return InvalidArgument("the request_id is {} bytes long; the limit is {}", op.request_id.size(),
                           kMaxRequestIdBytes);
  }
  return absl::OkStatus();
}

absl::Status CheckMode(const StoreOptions& store, const Operation& op) {
  if (op.kind == Operation::Kind::kGet) return absl::OkStatus();
  if (store.mode == StoreMode::kReadOnly) {
    return FailedPrecondition("store \"{}\" takes no writes: its mode is read_only", store.name);
  }
  if (ReadsKey(op) && store.ownership == Ownership::kShared) {
    return FailedPrecondition(
        "Increment and conditions need a sole owner, but store \"{}\" is shared; set `claim: true`",
        store.name);
  }
  return absl::OkStatus();
}

absl::StatusOr<StoreId> Validate(const Context& context, const Operation& op) {
  WEIR_ASSIGN_OR_RETURN(const StoreId store, ResolveStore(context, op.store));
  WEIR_RETURN_IF_ERROR(CheckSizes(context.options.limits, op));
  WEIR_RETURN_IF_ERROR(CheckMode(context.stores[store].options, op));
  return store;
}

absl::Status AtMember(const absl::Status& status, size_t index, size_t count) {
  return count == 1 ? status : Annotate(status, fmt::format("member {} of {}", index + 1, count));
}

}  // namespace

absl::StatusOr<StoreId> ResolveStore(const Context& context, std::string_view name) {
  constexpr size_t kNamesShown = 8;
  if (name.empty()) name = kDefaultStore;
  if (const StoreState* store = context.FindStore(name)) return store->id;
  std::string names;
  for (const StoreState& store : context.stores) {
    if (store.id > 0) names += ", ";
    names += store.id < kNamesShown ? store.options.name : "...";
    if (store.id == kNamesShown) break;
  }
  return InvalidArgument("unknown store {}; `stores` has {}", Quote(name), names);
}

absl::StatusOr<std::vector<StoreId>> ValidateBatch(const Context& context,
                                                   const std::vector<Operation>& operations) {
  const Limits& limits = context.options.limits;
  WEIR_RETURN_IF_ERROR(CheckCount(limits, operations.size()));
  std::vector<StoreId> stores;
  stores.reserve(operations.size());
  size_t bytes = 0;
  for (const Operation& op : operations) {
    const absl::StatusOr<StoreId> store = Validate(context, op);
    if (!store.ok()) return AtMember(store.status(), stores.size(), operations.size());
    stores.push_back(*store);
    bytes += op.key.size() + op.value.size() + op.expected.size();
  }
  if (bytes <= limits.max_batch_bytes) return stores;
  return InvalidArgument("the batch holds {} bytes; limits.max_batch_bytes is {} ({})", bytes,
                         limits.max_batch_bytes, FormatBytes(limits.max_batch_bytes));
}

absl::StatusOr<std::vector<StoreId>> ValidateSelection(const Context& context,
                                                       const KeySelection& selection) {
  const std::vector<std::string>& keys = selection.keys;
  if (selection.all == !keys.empty()) return InvalidArgument("give either `keys` or `all: true`");
  WEIR_RETURN_IF_ERROR(CheckCount(context.options.limits, keys.size()));
  for (size_t i = 0; i < keys.size(); ++i) {
    WEIR_RETURN_IF_ERROR(AtMember(CheckKey(keys[i]), i, keys.size()));
  }
  std::vector<StoreId> stores;
  if (selection.all && selection.store.empty()) {
    for (const StoreState& store : context.stores) stores.push_back(store.id);
  } else {
    WEIR_ASSIGN_OR_RETURN(stores.emplace_back(), ResolveStore(context, selection.store));
  }
  WEIR_RETURN_IF_ERROR(context.CheckStarted());
  return stores;
}

}  // namespace weir
