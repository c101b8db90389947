#include "server/keyspace/validation.h"

#include <algorithm>
#include <set>

#include "base/status.h"
#include "base/text.h"
#include "base/units.h"
#include "server/keyspace/row_operations.h"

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

absl::Status TooManyBytes(const Limits& limits, size_t bytes) {
  return InvalidArgument("the batch holds {} bytes; limits.max_batch_bytes is {} ({})", bytes,
                         limits.max_batch_bytes, FormatBytes(limits.max_batch_bytes));
}

absl::Status CheckSizes(const Limits& limits, const Operation& op) {
  WEIR_RETURN_IF_ERROR(CheckKey(op.key));
  if (const size_t size = std::max(op.value.size(), op.expected.size());
      size > limits.max_value && !op.is_of_program()) {
    return InvalidArgument("the value is {} bytes long; limits.max_value is {} ({})", size,
                           limits.max_value, FormatBytes(limits.max_value));
  }
  if (op.condition == Operation::Condition::kIfVersion && op.expected.size() != sizeof(uint64_t)) {
    return InvalidArgument("if_version is {}; give the `version` of a Get as it came",
                           op.expected.empty() ? "empty" : "not a version");
  }
  if (op.request_id.size() > kMaxRequestIdBytes) {
    return InvalidArgument("the request_id is {} bytes long; the limit is {}", op.request_id.size(),
                           kMaxRequestIdBytes);
  }
  return absl::OkStatus();
}

absl::Status CheckTtl(const Operation& op) {
  if (op.ttl_ms > kMaxTtlMs) {
    return InvalidArgument("ttl_ms is {}; the limit is {}, or 100 years", op.ttl_ms, kMaxTtlMs);
  }
  if (op.keep_ttl && op.ttl_ms != 0)
    return InvalidArgument("give at most one of ttl_ms and keep_ttl");
  if (op.kind == Operation::Kind::kExpire && op.persist == (op.ttl_ms != 0)) {
    return InvalidArgument("an Expire takes either a ttl_ms above 0, or persist");
  }
  return absl::OkStatus();
}

absl::Status CheckMode(const StoreRules& store, const Operation& op) {
  if (!op.writes()) return absl::OkStatus();
  if (store.mode == StoreMode::kReadOnly) {
    return Because(
        Cause::kReadOnly,
        FailedPrecondition("store \"{}\" takes no writes: its mode is read_only", store.name));
  }
  if (op.reads() && !op.tolerates_stale && store.ownership == Ownership::kShared) {
    std::string_view what = "Increment and conditions";
    if (op.keep_ttl || op.kind == Operation::Kind::kExpire) what = "Expire and keep_ttl";
    if (op.kind == Operation::Kind::kUpdateRow) what = "changes to rows";
    if (op.is_of_program()) what = "commands that read and write a key";
    return FailedPrecondition("{} need a sole owner, but store \"{}\" is shared; set `claim: true`",
                              what, store.name);
  }
  return absl::OkStatus();
}

absl::Status InStore(const StoreRules& store, const absl::Status& status) {
  return Annotate(status, fmt::format("store \"{}\"", store.name));
}

absl::Status Respell(Schema::Spelling spelling, std::string_view& text, Spellings& spellings) {
  WEIR_RETURN_IF_ERROR(spelling.status());
  if (*spelling) text = spellings.emplace_front(**std::move(spelling));
  return absl::OkStatus();
}

absl::Status CheckKind(const RowSchema* rows, Operation& op) {
  using enum OperationTraits::Stores;
  const OperationTraits::Stores suited = op.traits().stores;
  if (rows == nullptr) {
    if (suited != kOfRows) return absl::OkStatus();
    return Because(Cause::kWrongKind,
                   InvalidArgument("it holds single values, since it has no `columns`; use {}",
                                   op.writes() ? "Put or Increment (`weir put`, `weir incr`)"
                                               : "Get (`weir get`)"));
  }
  if (suited == kOfValues) {
    return Because(Cause::kWrongKind, InvalidArgument("it holds rows of several columns; use {}",
                                                      op.writes() ? "UpdateRow (`weir row update`)"
                                                                  : "GetRow (`weir row get`)"));
  }
  op.must_read |= !rows->owns_rows;
  return suited == kOfRows ? CheckChanges(op, *rows) : absl::OkStatus();
}

absl::Status RespellValues(const Schema& schema, Operation& op, Spellings& spellings) {
  WEIR_RETURN_IF_ERROR(CheckKind(schema.Rows(), op));
  if (op.ttl_ms != 0) WEIR_RETURN_IF_ERROR(schema.CheckExpiry());
  if (!op.traits().has_value) return absl::OkStatus();
  WEIR_RETURN_IF_ERROR(Respell(schema.SpellValue(op.value), op.value, spellings));
  if (op.condition != Operation::Condition::kIfValue) return absl::OkStatus();
  if (schema.RewritesValues()) {
    return FailedPrecondition(
        "it rewrites the bytes of its values, so `if_value` cannot compare them; use a column of "
        "text or bytes, or `if_version`");
  }
  return Annotate(Respell(schema.SpellValue(op.expected), op.expected, spellings), "`if_value`");
}

absl::StatusOr<StoreId> Validate(const Catalog& catalog, const Readiness& readiness, Operation& op,
                                 Spellings& spellings) {
  WEIR_ASSIGN_OR_RETURN(const StoreId store, ResolveStore(catalog, op.store));
  WEIR_RETURN_IF_ERROR(CheckSizes(catalog.limits, op));
  WEIR_RETURN_IF_ERROR(CheckTtl(op));
  const StoreRules& state = *catalog.stores[store];
  WEIR_RETURN_IF_ERROR(CheckMode(state, op));
  WEIR_RETURN_IF_ERROR(readiness.started);
  if ((readiness.open_stores & SetOf(store)) == 0) return store;
  absl::Status status = Respell(state.schema->SpellKey(op.key), op.key, spellings);
  if (status.ok()) status = RespellValues(*state.schema, op, spellings);
  if (!status.ok()) return InStore(state, status);
  if (op.must_read) WEIR_RETURN_IF_ERROR(CheckMode(state, op));
  return store;
}

absl::Status AtMember(const absl::Status& status, size_t index, size_t count) {
  return count == 1 ? status : Annotate(status, fmt::format("member {} of {}", index + 1, count));
}

}  // namespace

absl::StatusOr<StoreId> ResolveStore(const Catalog& catalog, std::string_view name) {
  constexpr size_t kNamesShown = 8;
  if (name.empty()) name = kDefaultStore;
  for (const StoreRules* store : catalog.stores) {
    if (store->name == name) return store->id;
  }
  std::string names;
  for (const StoreRules* store : catalog.stores) {
    if (store->id > 0) names += ", ";
    names += store->id < kNamesShown ? store->name : "...";
    if (store->id == kNamesShown) break;
  }
  return InvalidArgument("unknown store {}; `stores` has {}", Quote(name), names);
}

absl::StatusOr<std::vector<StoreId>> ValidateBatch(const Catalog& catalog,
                                                   const Readiness& readiness,
                                                   std::vector<Operation>& operations,
                                                   Spellings& spellings) {
  const Limits& limits = catalog.limits;
  WEIR_RETURN_IF_ERROR(CheckCount(limits, operations.size()));
  std::vector<StoreId> stores;
  stores.reserve(operations.size());
  size_t bytes = 0;
  for (Operation& op : operations) {
    const absl::StatusOr<StoreId> store = Validate(catalog, readiness, op, spellings);
    if (!store.ok()) return AtMember(store.status(), stores.size(), operations.size());
    stores.push_back(*store);
    bytes += op.key.size() + op.value.size() + op.expected.size();
  }
  if (bytes <= limits.max_batch_bytes) return stores;
  return TooManyBytes(limits, bytes);
}

absl::StatusOr<std::vector<StoreId>> ValidateOrdered(const Catalog& catalog,
                                                     const Readiness& readiness,
                                                     std::vector<Operation>& operations,
                                                     Spellings& spellings) {
  const Limits& limits = catalog.limits;
  std::vector<StoreId> stores;
  stores.reserve(operations.size());
  size_t bytes = 0;
  for (Operation& op : operations) {
    absl::StatusOr<StoreId> store = Validate(catalog, readiness, op, spellings);
    bytes += op.key.size() + op.value.size() + op.expected.size();
    if (store.ok() && bytes > limits.max_batch_bytes) store = TooManyBytes(limits, bytes);
    if (!store.ok() && stores.empty()) return store.status();
    if (!store.ok() || stores.size() == limits.max_batch) break;
    // The keys of a store that is not open are not in its spelling, so its refusal comes alone.
    const bool open = (readiness.open_stores & SetOf(*store)) != 0;
    if (open || stores.empty()) stores.push_back(*store);
    if (!open) break;
  }
  operations.resize(stores.size());
  return stores;
}

absl::Status ValidateStep(const Limits& limits, const StoreRules& store, Operation& op,
                          Spellings& spellings) {
  WEIR_RETURN_IF_ERROR(CheckSizes(limits, op));
  const absl::Status status = RespellValues(*store.schema, op, spellings);
  return status.ok() ? status : InStore(store, status);
}

absl::Status ValidateAtomic(const Catalog& catalog, std::span<const Operation> operations,
                            std::span<const StoreId> stores) {
  const bool has_ids =
      std::ranges::any_of(operations, [](const Operation& op) { return !op.request_id.empty(); });
  std::set<std::tuple<StoreId, std::string_view, std::string_view>> ids;
  for (size_t i = 0; i < operations.size(); ++i) {
    const Operation& op = operations[i];
    const StoreRules& store = *catalog.stores[stores[i]];
    absl::Status status;
    if (op.is_of_program() != operations.front().is_of_program()) {
      status = InvalidArgument(
          "the keys of a program cannot share an atomic batch with other operations");
    } else if (store.mode != StoreMode::kWriteBack &&
               !(store.mode == StoreMode::kReadOnly && op.is_of_program())) {
      status =
          FailedPrecondition("an atomic batch needs `mode: write_back`, but store \"{}\" is {}",
                             store.name, NameOf(store.mode));
    } else if (!op.request_id.empty() && !ids.emplace(store.id, op.key, op.request_id).second) {
      status = InvalidArgument("an earlier member of the atomic batch has this key and request_id");
    } else if (has_ids && op.request_id.empty() && op.kind == Operation::Kind::kIncrement) {
      status = InvalidArgument("in an atomic batch with a request_id, each Increment needs one");
    }
    WEIR_RETURN_IF_ERROR(AtMember(status, i, operations.size()));
  }
  return absl::OkStatus();
}

absl::StatusOr<std::vector<StoreId>> ValidateSelection(const Catalog& catalog,
                                                       const Readiness& readiness,
                                                       KeySelection& selection) {
  std::vector<std::string>& keys = selection.keys;
  if (selection.all == !keys.empty()) return InvalidArgument("give either `keys` or `all: true`");
  WEIR_RETURN_IF_ERROR(CheckCount(catalog.limits, keys.size()));
  for (size_t i = 0; i < keys.size(); ++i) {
    WEIR_RETURN_IF_ERROR(AtMember(CheckKey(keys[i]), i, keys.size()));
  }
  std::vector<StoreId> stores;
  if (selection.all && selection.store.empty()) {
    for (const StoreRules* store : catalog.stores) stores.push_back(store->id);
  } else {
    WEIR_ASSIGN_OR_RETURN(stores.emplace_back(), ResolveStore(catalog, selection.store));
  }
  WEIR_RETURN_IF_ERROR(readiness.started);
  const StoreRules& store = *catalog.stores[stores.front()];
  if (!keys.empty() && (readiness.open_stores & SetOf(store.id)) == 0) {
    return Unavailable("store \"{}\" is not open yet; `weir stats` says why", store.name);
  }
  for (size_t i = 0; i < keys.size(); ++i) {
    Schema::Spelling spelling = store.schema->SpellKey(keys[i]);
    if (!spelling.ok()) return AtMember(InStore(store, spelling.status()), i, keys.size());
    if (*spelling) keys[i] = **std::move(spelling);
  }
  return stores;
}

}  // namespace weir
